"""GaitLens uses more cores through more processes, never through threads within one."""

import os


def use_one_thread() -> None:
    """For processes that start or import numpy after this. Idle BLAS threads spin, and slow the others."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def available_cores() -> int:
    """Those that this process may use, which in a container can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
