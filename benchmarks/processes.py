"""Times of whole processes: services on loopback, and batch jobs."""

import os
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from statistics import median

import httpx
import numpy as np

from benchmarks.in_process import median_times_ms
from tests.support import BIN, ROOT, Service, bentoml_serve, cli, running_service

CORES = sorted(os.sched_getaffinity(0))
COMMANDS = {
    "GaitLens": [BIN / "gaitlens", "serve"],
    "Stock": bentoml_serve("benchmarks.stock:StockService"),
    "Empty": bentoml_serve("benchmarks.empty:Empty"),
}
BATCH_FILES = 2500
_LOAD_S = 10
_REPEATS = 3


@dataclass(frozen=True)
class Load:
    requests_per_s: float
    median_ms: float
    p99_ms: float


@contextmanager
def on_cores(cores: list[int]) -> Iterator[None]:
    """For this thread, and the threads and processes that it starts."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@contextmanager
def serving(name: str, **variables: Path) -> Iterator[Service]:
    """The service gets the first core, and its clients the last."""
    with tempfile.TemporaryDirectory() as folder, on_cores(CORES[-1:]):
        command = ["taskset", "--cpu-list", CORES[0], *COMMANDS[name]]
        with running_service(Path(folder), command, ROOT, **variables) as service:
            yield service


def start_times_s(walk: bytes) -> dict[str, float]:
    def start_s(name: str) -> float:
        started = time.perf_counter()
        with serving(name) as service:
            answer = (
                service.client.post("/v1/assess", json={}) if name == "Empty" else service.upload("/v1/assess", walk)
            )
            answer.raise_for_status()
            return time.perf_counter() - started

    rounds = [{name: start_s(name) for name in ("GaitLens", "Empty")} for _ in range(_REPEATS)]
    return {name: median(each[name] for each in rounds) for name in rounds[0]}


def route_times_ms(service: Service, walk: bytes) -> dict[str, float]:
    def upload(route: str) -> None:
        service.upload(route, walk).raise_for_status()

    return median_times_ms({route: partial(upload, route) for route in ("/v1/assess", "/page/view")})


def command_times_ms(walk: bytes) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder, on_cores(CORES[:1]):
        Path(folder, "walk.txt").write_bytes(walk)
        assess = partial(cli, "assess", "walk.txt", cwd=folder)
        return median_times_ms({"assess": assess, "assess --report": partial(assess, "--report", "a.html")}, _REPEATS)


def under_load(service: Service, walk: bytes, clients: int) -> Load:
    """Each client sends its next request as soon as it has an answer."""
    request = httpx.Request("POST", service.url, files={"file": ("walk.txt", walk)})
    body, started = request.read(), time.perf_counter()

    def client(_: int) -> list[float]:
        times_ms = []
        with closing(HTTPConnection("127.0.0.1", service.client.base_url.port)) as connection:
            while (sent := time.perf_counter()) < started + _LOAD_S:
                connection.request("POST", "/v1/assess", body, dict(request.headers))
                response = connection.getresponse()
                if not response.read() or response.status != 200:
                    raise SystemExit(f"The service answered {response.status} under load.")
                times_ms.append(1000 * (time.perf_counter() - sent))
        return times_ms

    with ThreadPoolExecutor(clients) as pool:
        times_ms = np.concatenate(list(pool.map(client, range(clients))))
    return Load(len(times_ms) / (time.perf_counter() - started), *np.percentile(times_ms, [50, 99]))


def batch_rates_per_s(walk: bytes) -> dict[int, float]:
    """Walks a second on one core and on two, from the command's start to its end."""
    rates = {}
    with tempfile.TemporaryDirectory() as folder:
        walks = Path(folder, "walks")
        walks.mkdir()
        (walks / "0").write_bytes(walk)
        for number in range(1, BATCH_FILES):
            (walks / str(number)).hardlink_to(walks / "0")
        for cores in (1, 2):
            with on_cores(CORES[:cores]):
                started = time.perf_counter()
                cli("batch", walks, "--out", Path(folder, f"{cores}.parquet"))
                rates[cores] = BATCH_FILES / (time.perf_counter() - started)
    return rates
