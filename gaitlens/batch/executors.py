"""Where the work runs: local processes, or a Dask cluster. Both look like a `concurrent.futures` executor."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from gaitlens.errors import RefusalError
from gaitlens.threads import available_cores, use_one_thread

_CONNECT_TIMEOUT_S = 10
_WORKERS_TIMEOUT_S = 60


@contextmanager
def local_executor(workers: int | None) -> Iterator[tuple[Executor, int]]:
    """The executor, and how many tasks it runs at once."""
    use_one_thread()
    workers = workers or available_cores()
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool, workers
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def dask_executor(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise RefusalError(
            "missing_extra", "--scheduler needs Dask. Install GaitLens with its `cluster` extra."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        raise RefusalError(
            "no_cluster", f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKERS_TIMEOUT_S)
        except TimeoutError:
            raise RefusalError(
                "no_cluster", "The Dask scheduler has no worker. Start some with `dask worker`."
            ) from None
        # The scheduler runs a lost worker's tasks again on the others.
        yield client.get_executor(pure=False), sum(client.nthreads().values())


def _follow_parent() -> None:
    """A pool's workers would otherwise wait forever after their parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_after_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=leave_after_parent, daemon=True).start()
