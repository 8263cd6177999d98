"""Measurements behind the docs' figures. Run one with `make bench ARGS=NAME`."""

import os

# Before NumPy loads: ours and each peer get one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
