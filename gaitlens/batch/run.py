"""A batch job from start to finish."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path, PurePath

from gaitlens import __version__
from gaitlens.batch.executors import dask_executor, local_executor
from gaitlens.batch.inputs import Item, find_items
from gaitlens.batch.journal import Journal
from gaitlens.batch.outputs import WRITERS
from gaitlens.batch.scoring import Job, Scored, score
from gaitlens.errors import RefusalError
from gaitlens.files import replacing
from gaitlens.schema import Schema

_FILES_A_TASK = 8
_TASKS_A_SLOT = 3


class BatchSummary(Schema):
    out: str
    files: int
    scored_now: int
    failed: int


def run_batch(
    inputs: Sequence[str],
    out: Path,
    job: Job,
    *,
    patients: Mapping[str, str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> BatchSummary:
    """`patients` maps a file's name to its FHIR patient, for NDJSON."""
    suffix = out.suffix.lower()
    if suffix not in WRITERS or out.is_dir():
        raise RefusalError("bad_option", "--out must be a file ending in .parquet, .csv, .jsonl, or .ndjson for FHIR.")
    if (
        out.exists()
        and any(Path(given).absolute() == out.absolute() for given in inputs)
        and not _journal_of(out).exists()
    ):
        raise RefusalError("bad_option", "--out is one of the inputs, and would be overwritten. Choose another name.")
    job = replace(job, fhir=suffix == ".ndjson")
    identity = hashlib.sha256(f"{__version__} {replace(job, bundle=None)}".encode()).hexdigest()[:16]
    items = ((item, _patient_of(item, patients)) for item in find_items(inputs, skip={out.absolute()}))
    with closing(Journal(_journal_of(out))) as journal:
        done, total = journal.want(items, identity)
        on_progress(done, total)
        if done < total:
            with dask_executor(scheduler) if scheduler else local_executor(workers) as (executor, slots):
                _score_waiting(journal, job, executor, slots, lambda count: on_progress(done + count, total))
        with replacing(out) as file:
            WRITERS[suffix](file, journal.rows(), job.details)
        return BatchSummary(out=str(out), files=total, scored_now=total - done, failed=journal.failures())


def _journal_of(out: Path) -> Path:
    return out.with_name(f".{out.name}.journal")


def _patient_of(item: Item, patients: Mapping[str, str] | None) -> str | None:
    if patients is None:
        return None
    # An unlisted file gets an invalid reference, and so an error, rather than a result about nobody.
    return patients.get(item.name) or patients.get(PurePath(item.name).name, "")


def _score_waiting(
    journal: Journal, job: Job, executor: Executor, slots: int, on_scored: Callable[[int], None]
) -> None:
    """Only a few tasks are in flight at a time, so memory does not grow with the job."""
    chunks, count = journal.waiting(_FILES_A_TASK), 0
    running: set[Future[list[Scored]]] = set()
    try:
        while True:
            running |= {
                executor.submit(score, job, chunk) for chunk in islice(chunks, _TASKS_A_SLOT * slots - len(running))
            }
            if not running:
                return
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in finished:
                journal.keep(results := future.result())
                count += len(results)
            on_scored(count)
    except BrokenExecutor:
        message = "A worker was killed, perhaps for lack of memory. Run the same command again to go on."
        raise RefusalError("worker_lost", message) from None
    finally:
        for future in running:
            future.cancel()
