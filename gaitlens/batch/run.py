"""A batch job from start to finish."""

import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from gaitlens import __version__
from gaitlens.batch.executors import Pool, dask_pool, local_pool
from gaitlens.batch.inputs.finding import files_of, find_items
from gaitlens.batch.inputs.items import Item
from gaitlens.batch.inputs.lists import Owners
from gaitlens.batch.journal import Journal
from gaitlens.batch.outputs import WRITERS, is_replaceable
from gaitlens.batch.rows import STRIDE_FILE_COLUMNS, Columns
from gaitlens.batch.scoring import UNLISTED, Job, Scored, score
from gaitlens.errors import RefusalError
from gaitlens.files import replacing
from gaitlens.runtime.cohort import CohortFile, LabelCheck
from gaitlens.schema import Schema, left_out_if_none

_FILES_A_TASK = 8
_TASKS_A_SLOT = 3
_CHECK_EVERY_S = 1
_SUFFIXES = {"--out": tuple(WRITERS), "--strides": (".parquet", ".csv", ".jsonl"), "--report": (".html", ".htm")}
# Gives each file's summary, as often as it is called.
Cohort = Callable[[], Iterator[CohortFile]]


class BatchSummary(Schema):
    out: str
    files: int
    scored_now: int
    failed: int
    device_not_validated: int = 0
    labels: LabelCheck | None = left_out_if_none()


@dataclass(frozen=True)
class Files:
    """What a job writes, and the `lists` that it reads. None of them is scored."""

    out: Path
    strides: Path | None = None
    report: Path | None = None
    lists: Sequence[Path] = ()

    @property
    def journal(self) -> Path:
        return self.out.with_name(f".{self.out.name}.journal")

    @property
    def by_flag(self) -> dict[str, Path]:
        written = {"--out": self.out, "--strides": self.strides, "--report": self.report}
        return {flag: path for flag, path in written.items() if path}


def run_batch(
    inputs: Sequence[str],
    files: Files,
    job: Job,
    *,
    patients: Owners | None = None,
    pair_feet: bool = False,
    feet: Sequence[Owners] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
    review: Callable[[Cohort], LabelCheck | None] = lambda cohort: None,
) -> BatchSummary:
    """`patients` are for NDJSON. Once the rows are written, `review` checks the labels and writes the report."""
    _check(files, inputs)
    out = files.out
    job = replace(job, fhir=out.suffix.lower() == ".ndjson", strides=files.strides is not None)
    identity = hashlib.sha256(f"{__version__} {replace(job, bundle=None)}".encode()).hexdigest()[:16]
    found = find_items(inputs, [*files.by_flag.values(), *files.lists], pair_feet, feet)
    items = ((item, _patient_of(item, patients) if patients else None) for item in found)
    with closing(Journal(files.journal)) as journal:
        done, total = journal.want(items, identity)
        if not total:
            raise RefusalError("no_files", "The inputs hold no recording. Check the paths.")
        on_progress(done, total)
        if done < total:
            with dask_pool(scheduler) if scheduler else local_pool(workers) as pool:
                _score_waiting(journal, job, pool, lambda count: on_progress(done + count, total))
        _write(out, journal.rows(), job.columns)
        if files.strides:
            _write(files.strides, journal.strides(), STRIDE_FILE_COLUMNS)
        labels = review(journal.summaries)
        return BatchSummary(
            out=str(out),
            files=total,
            scored_now=total - done,
            failed=journal.failures(),
            device_not_validated=journal.unvalidated(),
            labels=labels,
        )


def _patient_of(item: Item, patients: Owners) -> str:
    # An unlisted file gets an error, rather than a result about nobody.
    return patients.owner(*(each.name for each in (item, item.right) if each)) or UNLISTED


def _check(files: Files, inputs: Sequence[str]) -> None:
    taken = {os.path.realpath(path) for path in files.lists}
    for flag, path in files.by_flag.items():
        if path.is_dir() or path.suffix.lower() not in _SUFFIXES[flag]:
            raise RefusalError("bad_option", f"{flag} must be a file ending in {' or '.join(_SUFFIXES[flag])}.")
        place = os.path.realpath(path)
        if place in taken:
            raise RefusalError("bad_option", f"{flag} names a file that another option names. Choose another name.")
        taken.add(place)
        # A result that was saved again in a spreadsheet no longer looks like ours, but has its journal.
        if is_replaceable(path) or (flag == "--out" and files.journal.exists()):
            continue
        if any(os.path.realpath(file) == place for given in inputs for file in files_of(given)):
            message = f"{flag} is one of the inputs, and would be overwritten. Choose another name."
            raise RefusalError("bad_option", message)


def _write(path: Path, rows: Iterator[str], columns: Columns) -> None:
    with replacing(path) as file:
        WRITERS[path.suffix.lower()](file, rows, columns)


def _score_waiting(journal: Journal, job: Job, pool: Pool, on_scored: Callable[[int], None]) -> None:
    """Only a few tasks are in flight at a time, so memory does not grow with the job."""
    chunks, count = journal.waiting(_FILES_A_TASK), 0
    running: set[Future[list[Scored]]] = set()
    try:
        while True:
            pool.check()
            room = _TASKS_A_SLOT * pool.slots - len(running)
            running |= {pool.executor.submit(score, job, chunk) for chunk in islice(chunks, room)}
            if not running:
                return
            finished, running = wait(running, _CHECK_EVERY_S, FIRST_COMPLETED)
            for future in finished:
                journal.keep(results := future.result())
                count += len(results)
            on_scored(count)
    finally:
        for future in running:
            future.cancel()
