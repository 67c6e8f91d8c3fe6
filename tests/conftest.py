import pytest
from hypothesis import settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("seeded")


@pytest.fixture
def data(rng):
    """400 rows whose targets are positive, with noise that grows with the first column."""
    X = rng.uniform(size=(400, 3))
    return X, 20 + X @ [3, 2, 1] + (0.3 + X[:, 0]) * rng.normal(size=400)
