"""Thread settings for the project's own processes."""

import os


def use_one_blas_thread() -> None:
    """Call before importing NumPy. Our matrices are small, and idle BLAS threads spin on the other nodes' cores."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
