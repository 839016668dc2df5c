"""Keeps linear algebra on one thread: the matrices are small, and a robot's other cores have work of their own."""

import os

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def use_one_thread() -> None:
    """Call before NumPy is imported. A variable that the user has set is left alone."""
    for variable in _VARIABLES:
        os.environ.setdefault(variable, "1")
