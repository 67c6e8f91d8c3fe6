"""Settings for the tests and the docstring examples."""

import os

os.environ["MPLBACKEND"] = "Agg"
# The matrices are small, and threads would compete with the other test processes.
os.environ.setdefault("OMP_NUM_THREADS", "1")
