"""Long jobs: `make test-cluster` runs those with a store, and `make test-memory` the others."""

import os
import re
import subprocess
import sys
import time
from itertools import cycle, islice

import pytest
from distributed import Client

from tests.batch.servers import Cluster, moto_server, s3_client, store_at
from tests.batch.support import many_walks, rows_of
from tests.support import BIN, started, wait_until
from tests.tabular.customers import MODEL, customers

pytestmark = pytest.mark.slow
WALKS = int(os.environ.get("GAITLENS_WALKS", "2500"))
BUCKET = "s3://bucket"


@pytest.fixture(scope="module")
def walks(data, tmp_path_factory):
    """The PhysioNet walks over and over, in a folder and in a store."""
    top = tmp_path_factory.mktemp("scale")
    (top / "walks").mkdir()
    with moto_server(top) as port, store_at(port):
        s3 = s3_client(port)
        s3.mkdir(BUCKET)
        for number, walk in enumerate(islice(cycle(sorted(data.glob("gaitpdb/*_??.txt.gz"))), WALKS)):
            (top / (name := f"walks/{number:06d}.txt.gz")).symlink_to(walk)
            s3.pipe_file(f"{BUCKET}/{name}", walk.read_bytes())
        yield top, s3


def scored(log):
    return max(map(int, re.findall(r"Scoring: (\d+)/", log.read_text())), default=0)


def busy_workers(client):
    return [worker for worker, tasks in client.processing().items() if tasks]


def seconds_to_score(place, out, folder):
    start_s = time.monotonic()
    subprocess.run([BIN / "gaitlens", "batch", place, "--out", out], cwd=folder, capture_output=True)
    return time.monotonic() - start_s


def rows_in_store(s3, name, folder):
    (folder / name).write_text(s3.read_text(f"{BUCKET}/{name}").replace(f"{BUCKET}/", ""))
    return rows_of(folder / name)


def test_a_store_gives_the_same_rows_as_a_disk_and_how_fast(walks):
    top, s3 = walks
    disk_s, store_s = 0, 0
    # In the order ABBA, so that a machine that slows down favours neither.
    for turn, in_store in enumerate([False, True, True, False]):
        if in_store:
            store_s += seconds_to_score(f"{BUCKET}/walks/", f"{BUCKET}/{turn}.jsonl", top)
        else:
            disk_s += seconds_to_score("walks", f"{turn}.jsonl", top)
    assert len(rows := rows_of(top / "0.jsonl")) == WALKS
    assert rows == rows_of(top / "3.jsonl") == rows_in_store(s3, "1.jsonl", top) == rows_in_store(s3, "2.jsonl", top)
    rates = f"{2 * WALKS / disk_s:.1f} from disk, {2 * WALKS / store_s:.1f} from the store"
    print(f"\nWalks a second, of {WALKS}: {rates}, which is {disk_s / store_s:.0%}.")


def test_from_a_store_to_a_store_on_a_cluster_that_changes(walks):
    top, s3 = walks
    seconds_to_score("walks", "0.jsonl", top)  # nothing is left to score after the test above
    s3.pipe_file(deadly := f"{BUCKET}/deadly/deadly.txt", b"0 1 2")
    with Cluster(top) as cluster, Client(cluster.address, set_as_default=False) as client:
        first = cluster.add_worker(nanny=True)
        out, log = f"{BUCKET}/cluster.jsonl", top / "job.log"
        command = ["batch", f"{BUCKET}/walks/", deadly, "--out", out, "--scheduler", cluster.address]
        with started([BIN / "gaitlens", *command], log) as job:
            wait_until(lambda: scored(log) >= WALKS / 10, "a tenth of the rows", 600)
            cluster.add_worker(nanny=True)
            wait_until(lambda: len(busy_workers(client)) == 2, "the new worker to be used")
            wait_until(lambda: scored(log) >= WALKS / 2, "half of the rows", 600)
            for process in [first, *first.children(recursive=True)]:
                process.kill()
            assert not s3.exists(out)
            assert job.wait(3600) == 1, log.read_text()
    killed, *rows = rows_in_store(s3, "cluster.jsonl", top)
    assert (killed["file"], killed["error_code"]) == ("deadly/deadly.txt", "worker_killed")
    assert rows == rows_of(top / "0.jsonl")
    print(f"\n{log.read_text()}")


def peak_kb(*arguments):
    """The resident memory of a command's largest process."""
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", measure, BIN / "gaitlens", *map(str, arguments)]))


def test_memory_does_not_grow_with_the_number_of_files(tmp_path):
    few, many = (
        peak_kb("batch", many_walks(tmp_path / str(count), count), "--out", tmp_path / f"{count}.parquet")
        for count in (250, 2500)
    )
    print(f"Peak resident memory of any process: {few} for 250 files, {many} for 2,500 (kB on Linux).")
    assert many < 1.1 * few


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_memory_does_not_grow_with_the_number_of_rows(tmp_path, suffix):
    table, peaks = customers(1_000_000)[0], []
    for count in (200_000, 1_000_000):
        getattr(table[:count], f"to_{suffix[1:]}")(rows := tmp_path / f"rows{suffix}")
        peaks.append(peak_kb("predict", MODEL, rows, "--explain", "none", "--out", tmp_path / f"out{suffix}"))
    print(f"Peak resident memory of any process, {suffix}: {peaks[0]} for 200,000 rows, {peaks[1]} for a million (kB).")
    assert peaks[1] < 1.1 * peaks[0]
