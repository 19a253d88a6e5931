"""Real workers and real clusters, and what happens when they die."""

import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager

import psutil
import pytest

from gaitlens import RefusalError
from gaitlens.batch import executors
from tests.batch.support import batch, many_walks, rows_of
from tests.support import BIN, free_port, started, wait_until

FILES = 96


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The walks, and their rows from a run that nothing disturbed."""
    folder = many_walks(tmp_path_factory.mktemp("job") / "walks", FILES, seconds=40)
    batch(folder, "--out", folder.parent / "whole.jsonl")
    return folder, rows_of(folder.parent / "whole.jsonl")


@contextmanager
def under_way(job, tmp_path, *options):
    log = tmp_path / "log"
    with started([BIN / "gaitlens", "batch", job[0], "--out", tmp_path / "out.jsonl", *options], log) as process:
        wait_until(lambda: log.read_text().count("Scoring: ") >= 2, "the first rows")
        yield process


def assert_resumes(job, tmp_path):
    (folder, expected), out = job, tmp_path / "out.jsonl"
    assert not out.exists()
    with closing(sqlite3.connect(tmp_path / ".out.jsonl.journal")) as journal:
        kept = journal.execute("SELECT count(*) FROM scored").fetchone()[0]
    assert 0 < kept < FILES
    assert batch(folder, "--out", out)["scored_now"] == FILES - kept
    assert rows_of(out) == expected


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_killed_and_run_again_it_loses_and_repeats_nothing(job, here):
    with under_way(job, here, "--workers", 1) as process:
        workers = process.children()
        process.kill()
        process.wait()
        wait_until(lambda: not any(map(alive, workers)), "the workers to follow their parent")
    assert_resumes(job, here)


@contextmanager
def cluster(log, workers):
    """Its address, its scheduler and its workers."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[BIN / "dask", "scheduler", "--port", port, *local]]
    commands += workers * [[BIN / "dask", "worker", address, *local, "--nthreads", 1, "--no-nanny"]]
    with ExitStack() as stack:
        processes = [stack.enter_context(started(command, log)) for command in commands]
        wait_until(lambda: log.read_text().count("Registered to") == workers, "the workers")
        yield address, *processes


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_rows(job, tmp_path):
    out, log = tmp_path / "out.jsonl", tmp_path / "cluster.log"
    with cluster(log, 2) as (address, _, doomed, _), under_way(job, tmp_path, "--scheduler", address) as process:
        doomed.kill()
        assert not out.exists()
        assert process.wait(300) == 0, (tmp_path / "log").read_text()
        assert "Remove worker" in log.read_text()
    assert rows_of(out) == job[1]
    assert "0001.txt" not in log.read_text()


@pytest.mark.parametrize("end", ["kill", "terminate"])
def test_a_lost_scheduler_ends_in_one_line_and_a_job_that_resumes(job, here, end):
    with (
        cluster(here / "cluster.log", 1) as (address, scheduler, _),
        under_way(job, here, "--scheduler", address) as process,
    ):
        getattr(scheduler, end)()
        assert process.wait(120) == 2
    said = [line for line in (here / "log").read_text().splitlines() if not line.startswith("Scoring: ")]
    assert len(said) == 1, "\n".join(said)
    assert said[0].startswith(f"Error (scheduler_lost): The Dask scheduler at {address} was lost")
    assert_resumes(job, here)


def test_a_scheduler_that_was_never_there_is_refused_with_the_cure(monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_TIMEOUT_S", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(RefusalError, match=f"No Dask scheduler answers at {address}"), executors.dask_pool(address):
        pass


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_files(tmp_path):
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )

    def peak(count):
        job = [
            BIN / "gaitlens",
            "batch",
            many_walks(tmp_path / str(count), count),
            "--out",
            tmp_path / f"{count}.parquet",
        ]
        return int(subprocess.check_output([sys.executable, "-c", measure, *job]))

    few, many = peak(250), peak(2500)
    print(f"Peak resident memory of any process: {few} for 250 files, {many} for 2,500 (kB on Linux).")
    assert many < 1.1 * few
