"""Where the work runs: local processes, or a Dask cluster. Both look like a `concurrent.futures` executor."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from gaitlens.errors import RefusalError
from gaitlens.threads import available_cores, use_one_thread

_CONNECT_TIMEOUT_S = 10
_WORKERS_TIMEOUT_S = 60


@dataclass(frozen=True)
class Pool:
    """`slots` tasks run at once. `check` raises if those in flight will never end."""

    executor: Executor
    slots: int
    check: Callable[[], None] = lambda: None


@contextmanager
def local_pool(workers: int | None) -> Iterator[Pool]:
    use_one_thread()
    workers = workers or available_cores()
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield Pool(executor, workers)
    except BrokenExecutor:
        raise _worker_lost() from None
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def dask_pool(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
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
    # A client that has connected again has another stream, and has forgotten its tasks.
    stream = client.scheduler_comm

    def check() -> None:
        if stream.closed():
            raise ConnectionError

    with _no_logging():
        try:
            try:
                client.wait_for_workers(1, timeout=_WORKERS_TIMEOUT_S)
            except TimeoutError:
                message = "The Dask scheduler has no worker. Start some with `dask worker`."
                raise RefusalError("no_cluster", message) from None
            # The scheduler runs a lost worker's tasks again on the others.
            yield Pool(client.get_executor(pure=False), max(sum(client.nthreads().values()), 1), check)
        except KilledWorker:
            raise _worker_lost() from None
        except Exception as error:
            # What Dask raises depends on what it was doing at that moment.
            if not (stream.closed() or isinstance(error, CancelledError | OSError)):
                raise
            raise RefusalError(
                "scheduler_lost",
                f"The Dask scheduler at {address} was lost. The rows scored so far are kept: "
                "run the same command again, with a scheduler or without, to go on.",
            ) from None
        finally:
            with suppress(OSError):
                client.close()


def _worker_lost() -> RefusalError:
    message = "A worker was killed, perhaps for lack of memory. Run the same command again to go on."
    return RefusalError("worker_lost", message)


@contextmanager
def _no_logging() -> Iterator[None]:
    """When the scheduler goes, Dask and the libraries under it log tracebacks from a thread of their own."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


def _follow_parent() -> None:
    """A pool's workers would otherwise wait forever after their parent is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_after_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=leave_after_parent, daemon=True).start()
