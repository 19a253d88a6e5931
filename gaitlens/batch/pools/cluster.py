"""Workers on a Dask cluster, which may grow, shrink or vanish."""

import logging
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any

from gaitlens import __version__
from gaitlens.batch.pools.pool import CHECK_EVERY_S, Kit, Pool, Tell, Tool, WorkerLostError, outcome_of
from gaitlens.errors import RefusalError

_CONNECT_TIMEOUT_S = 10


@contextmanager
def dask_pool(kit: Kit[Tool], address: str, wait_s: float, tell: Tell) -> Iterator[Pool[Tool]]:
    try:
        from distributed import Client
        from distributed.protocol.pickle import dumps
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
    cluster = _Cluster(client, wait_s, tell)
    with _no_logging():
        try:
            # Kept by the scheduler, the kit outlives any worker, and is there for those that join.
            client.set_metadata([cluster.kit_key], dumps(kit))
            yield Pool(cluster.submit, cluster.slots)
        except Exception as error:
            # What Dask raises depends on what it was doing at that moment.
            if not (cluster.stream.closed() or isinstance(error, CancelledError | OSError)):
                raise
            message = f"The Dask scheduler at {address} was lost. Run the same command again, with one or without."
            raise RefusalError("scheduler_lost", message) from None
        finally:
            with suppress(OSError, CancelledError):
                cluster.tidy_up()
            with suppress(OSError):
                client.close()


class _Cluster:
    """Dask gives a lost worker's task to the next, so one file could kill four. Each task marks that it has begun."""

    def __init__(self, client: Any, wait_s: float, tell: Tell) -> None:
        self._client, self._wait_s, self._tell = client, wait_s, tell
        self._executor = client.get_executor(pure=False)
        # A client that has connected again has another stream, and has forgotten its tasks.
        self.stream = client.scheduler_comm
        self.kit_key = _new_name()
        self._by_mark: dict[str, Future[Any]] = {}
        self._threads, self._counted_s = 0, -float("inf")
        self._empty_since_s: float | None = None

    def submit(self, task: Callable[[Any], Any]) -> Future[Any]:
        mark, ours = _new_name(), Future[Any]()
        theirs = self._executor.submit(_run_once, mark, __version__, self.kit_key, task)
        theirs.add_done_callback(partial(_pass_on, ours))
        ours.add_done_callback(lambda _: theirs.cancel())
        self._by_mark[mark] = ours
        return ours

    def slots(self) -> int:
        """At least one, since a cluster that scales itself starts workers for the tasks that wait."""
        if self.stream.closed():
            raise ConnectionError
        if time.monotonic() - self._counted_s >= CHECK_EVERY_S:
            self._clear([mark for mark, future in self._by_mark.items() if future.done()])
            self._threads, self._counted_s = sum(self._client.nthreads().values()), time.monotonic()
            if self._threads:
                self._empty_since_s = None
            else:
                self._wait_for_workers()
        return max(self._threads, 1)

    def tidy_up(self) -> None:
        if not self.stream.closed():
            self._clear(list(self._by_mark))
            self._client.set_metadata([self.kit_key], None)

    def _wait_for_workers(self) -> None:
        from distributed import Event

        # No other worker is left to find the mark.
        for mark, future in self._by_mark.items():
            if Event(mark, self._client).is_set() and not self._client.nthreads():
                with suppress(InvalidStateError):
                    future.set_exception(WorkerLostError())
        if self._empty_since_s is None:
            self._empty_since_s = time.monotonic()
            self._tell(f"The Dask cluster has no worker. Waiting up to {self._wait_s:g} s for one.")
        elif time.monotonic() - self._empty_since_s >= self._wait_s:
            raise RefusalError(
                "no_cluster",
                f"The Dask scheduler has had no worker for {self._wait_s:g} s. Start some with `dask worker`, or raise "
                "--wait-for-workers, and run the same command again.",
            )

    def _clear(self, marks: list[str]) -> None:
        from distributed import Event

        for mark in marks:
            self._by_mark.pop(mark).cancel()
            Event(mark, self._client).clear()


def _pass_on(ours: Future[Any], theirs: Future[Any]) -> None:
    from distributed import KilledWorker

    outcome = outcome_of(theirs.result)
    if isinstance(outcome, KilledWorker):
        outcome = WorkerLostError()
    elif isinstance(outcome, ImportError):
        outcome = _other_release()
    with suppress(InvalidStateError):
        ours.set_exception(outcome) if isinstance(outcome, Exception) else ours.set_result(outcome)


def _run_once(mark: str, release: str, kit_key: str, task: Callable[[Any], Any]) -> Any:
    from distributed import Event, get_client

    def run() -> Any:
        if release != __version__:
            raise _other_release()
        tool, begun = _tool(kit_key), Event(mark, get_client())
        if begun.is_set():
            raise WorkerLostError
        begun.set()
        return task(tool)

    return outcome_of(run)


@lru_cache(maxsize=4)
def _tool(kit_key: str) -> Any:
    from distributed import get_client
    from distributed.protocol.pickle import loads

    return loads(get_client().get_metadata([kit_key]))()


def _other_release() -> RefusalError:
    message = f"A worker or the scheduler lacks GaitLens {__version__}. Install this release on every machine."
    return RefusalError("worker_mismatch", message)


def _new_name() -> str:
    return f"gaitlens-{uuid.uuid4().hex}"


@contextmanager
def _no_logging() -> Iterator[None]:
    """When the scheduler goes, Dask and the libraries under it log tracebacks from a thread of their own."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)
