import csv
import json
import os
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing

import pandas as pd
import psutil
import pytest

import gaitlens
from tests.reading.formats import FORMATS
from tests.support import BIN, cli, free_port, simulated, started, wait_until

READERS = {".parquet": pd.read_parquet, ".csv": pd.read_csv, ".jsonl": lambda path: pd.read_json(path, lines=True)}


def many_walks(folder, count, seconds=12):
    folder.mkdir()
    for number in range(count):
        (folder / f"{number:04d}.txt").write_bytes(
            simulated(("typical", "parkinsonian")[number % 2], seconds, number % 7)
        )
    return folder


def batch(*arguments, **options):
    return json.loads(cli("batch", *arguments, "--json", **options).stdout)


def rows_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("suffix", READERS)
def test_files_folders_globs_and_zips_give_one_row_each(tmp_path, suffix):
    many_walks(tmp_path / "folder", 2)
    (tmp_path / "folder" / "empty.txt").touch()
    (tmp_path / "folder" / ".DS_Store").write_bytes(b"\0")
    (tmp_path / "a [1].txt").write_bytes(simulated())
    (tmp_path / "book.xlsx").write_bytes(FORMATS["xlsx"][0]())
    with zipfile.ZipFile(tmp_path / "more.zip", "w") as archive:
        archive.writestr("inner/b.txt", simulated("typical"))
    inputs = ["folder", "folder/0000.txt", "a [1].txt", "*.xlsx", "more.zip", "gone.txt"]
    summary = batch(*inputs, "--out", f"out{suffix}", cwd=tmp_path, status=1)
    rows = READERS[suffix](tmp_path / f"out{suffix}").set_index("file")
    good = ["a [1].txt", "book.xlsx", "folder/0000.txt", "folder/0001.txt", "more.zip/inner/b.txt"]
    assert list(rows.index[rows.error.isna()]) == good
    assert dict(rows.error_code.dropna()) == {"folder/empty.txt": "empty_file", "gone.txt": "unreadable_file"}
    assert (summary["files"], summary["failed"], set(rows.format_version)) == (7, 2, {1})
    expected, row = gaitlens.assess(simulated()), rows.loc["a [1].txt"]
    assert (row.label, row.stage) == (expected.diagnosis.label, expected.severity.stage)
    assert row.probability == pytest.approx(expected.diagnosis.probability, abs=1e-12)


def test_a_name_like_a_formula_stays_text(tmp_path):
    names = ["=1+1", "+1", "-1", "@SUM(1)", " =1", 'a;=1,"b"']
    for name in names:
        (tmp_path / name).touch()
    batch("*", "--out", "out.csv", cwd=tmp_path, status=1)
    with (tmp_path / "out.csv").open(newline="") as file:
        assert {row["file"] for row in csv.DictReader(file)} == {*(f"'{name}" for name in names[:-1]), names[-1]}


def test_a_changed_file_bundle_or_option_is_scored_anew(tmp_path):
    folder, out = many_walks(tmp_path / "walks", 3), tmp_path / "walks" / "out.jsonl"

    def scored_now(*options):
        return batch(folder, "--out", out, "--workers", 1, *options)["scored_now"]

    assert [scored_now(), scored_now()] == [3, 0]
    changed, before = folder / "0000.txt", (folder / "0000.txt").stat()
    changed.write_bytes(changed.read_bytes().replace(b"5", b"6", 1)[: before.st_size])
    os.utime(changed, ns=(before.st_atime_ns, before.st_mtime_ns))
    (folder / "0002.txt").unlink()
    assert (scored_now(), len(rows_of(out))) == (1, 2)
    cli("rules", "export", "--out", tmp_path / "rules.yaml")
    cli("rules", "apply", tmp_path / "rules.yaml", "--out", tmp_path / "child")
    assert scored_now("--bundle", tmp_path / "child") == 2
    assert scored_now("--bundle", tmp_path / "child", "--details") == 2
    assert rows_of(out)[0]["assessment"]["diagnosis"]["models"]["it2_fnn"]["rules"]


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """200 walks, and their rows from a run that nothing disturbed."""
    folder = many_walks(tmp_path_factory.mktemp("job") / "walks", 200, seconds=40)
    batch(folder, "--out", folder.parent / "whole.jsonl")
    return folder, rows_of(folder.parent / "whole.jsonl")


def under_way(log):
    return log.read_text().count("Scoring: ") >= 2


def test_killed_and_run_again_it_loses_and_repeats_nothing(job, tmp_path):
    (folder, expected), out, log = job, tmp_path / "out.jsonl", tmp_path / "log"
    with started([BIN / "gaitlens", "batch", folder, "--out", out, "--workers", 1], log) as process:
        wait_until(lambda: under_way(log), "the first rows")
        workers = process.children()
        process.kill()
        process.wait()
        wait_until(lambda: not any(map(alive, workers)), "the workers to follow their parent")
    assert not out.exists()
    with closing(sqlite3.connect(tmp_path / ".out.jsonl.journal")) as journal:
        kept = journal.execute("SELECT count(*) FROM scored").fetchone()[0]
    assert 0 < kept < 200
    assert batch(folder, "--out", out)["scored_now"] == 200 - kept
    assert rows_of(out) == expected


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_rows(job, tmp_path):
    (folder, expected), out, log, port = job, tmp_path / "out.jsonl", tmp_path / "log", free_port()
    address, cluster_log = f"tcp://127.0.0.1:{port}", tmp_path / "cluster.log"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [BIN / "dask", "worker", address, *local, "--nthreads", 1, "--no-nanny"]
    with (
        started([BIN / "dask", "scheduler", "--port", port, *local], cluster_log),
        started(worker, cluster_log) as doomed,
        started(worker, cluster_log),
    ):
        wait_until(lambda: cluster_log.read_text().count("Registered to") == 2, "both workers")
        with started([BIN / "gaitlens", "batch", folder, "--out", out, "--scheduler", address], log) as process:
            wait_until(lambda: under_way(log), "the first rows")
            doomed.kill()
            assert not out.exists()
            assert process.wait(300) == 0, log.read_text()
        assert "Remove worker" in cluster_log.read_text()
    assert rows_of(out) == expected
    assert "0001.txt" not in cluster_log.read_text()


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


def test_mistakes_are_named_before_any_work(tmp_path, walk_file):
    assert ".parquet" in cli("batch", walk_file, "--out", tmp_path / "out.xlsx", status=2).stderr
    assert "matches no file" in cli("batch", tmp_path / "*.gz", "--out", tmp_path / "out.csv", status=2).stderr
    recording = walk_file.rename(tmp_path / "walk.csv")
    assert "overwritten" in cli("batch", recording, "--out", recording, status=2).stderr
    assert recording.read_bytes() == simulated()
