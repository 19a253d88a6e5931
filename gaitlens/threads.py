"""GaitLens uses more cores through more processes, never through threads within one."""

import os

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def use_one_thread() -> None:
    """For processes that start or import numpy after this. Idle BLAS threads spin, and slow the others."""
    for name in _VARIABLES:
        os.environ.setdefault(name, "1")


def limit_this_process() -> None:
    """As `use_one_thread`, and also for libraries that are already loaded, unless the operator has set a number."""
    from threadpoolctl import threadpool_limits

    chosen = any(name in os.environ for name in _VARIABLES)
    use_one_thread()
    if not chosen:
        threadpool_limits(1)


def available_cores() -> int:
    """Those that this process may use, which in a container can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
