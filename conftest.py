"""Settings for the tests and the docstring examples."""

import os
import zlib

import pytest

os.environ["MPLBACKEND"] = "Agg"
# The matrices are small, and threads would compete with the other test processes. This
# must be set before NumPy is imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def rng(request):
    """A generator seeded by the name of the test, so that no seed is ever chosen."""
    import numpy as np

    seed = zlib.crc32(request.node.name.encode())
    np.random.seed(seed)  # noqa: NPY002 (what random_state=None draws from)
    return np.random.default_rng(seed)
