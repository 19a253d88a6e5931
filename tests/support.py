"""Simulated walks, the command line, and a real service on loopback."""

import gzip
import io
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

from gaitlens import Recording
from gaitlens.runtime.loading import load_pipeline

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("GAITLENS_DATA", ROOT.parent / "shared" / "data")).absolute()
BIN = Path(sys.executable).parent


def need(present, reason):
    """Skip, unless GAITLENS_REQUIRE_ALL is set, as it is in CI."""
    if not present:
        (pytest.fail if os.environ.get("GAITLENS_REQUIRE_ALL") else pytest.skip)(reason)


@cache
def simulated(group="parkinsonian", seconds=40, seed=0):
    return load_pipeline().sample(group, seconds, seed)


def columns_of(content):
    """A PhysioNet-format file's 19 columns."""
    return np.loadtxt(io.BytesIO(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content))


def feet(content=None):
    table = columns_of(content or simulated())
    return table[:, 1:9], table[:, 9:17]


def recording(left, right, rate_hz=100):
    return Recording.from_arrays(left, right, sample_rate_hz=rate_hz)


def codes(result):
    return {warning.code for warning in result.warnings}


def cli(*arguments, status=0, **options):
    done = subprocess.run([BIN / "gaitlens", *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, what, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


@contextmanager
def started(command, log, **options):
    """A process that is gone, with its children, when the block ends."""
    with log.open("ab") as output:
        process = psutil.Popen([str(part) for part in command], stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            process.terminate()
            psutil.wait_procs([process], 15)
            for member in family:
                with suppress(psutil.NoSuchProcess):
                    member.kill()


@dataclass
class Service:
    url: str
    process: psutil.Popen
    folder: Path
    client: httpx.Client

    @property
    def log(self):
        return (self.folder / "service.log").read_text()

    @property
    def worker(self):
        return next(child for child in self.process.children() if "--worker-id" in child.cmdline())

    def worker_listens(self):
        return any(each.status == psutil.CONN_LISTEN for each in self.worker.net_connections("tcp"))

    def upload(self, route, content, name="walk.txt", headers=None, **fields):
        return self.client.post(route, files={"file": (name, content)}, data=fields, headers=headers)

    def ready(self):
        assert self.process.poll() is None, self.log
        try:
            return self.client.get("/readyz", timeout=5).status_code == 200
        except httpx.TransportError:
            return False


@contextmanager
def running_service(folder, command=(BIN / "gaitlens", "serve"), cwd=None, port=None, **variables):
    """A variable given as None is unset."""
    port = port or free_port()
    (folder / "tmp").mkdir(exist_ok=True)
    # Services other than ours would report their usage to BentoML.
    usual = {"BENTOML_HOME": folder / "bentoml", "TMPDIR": folder / "tmp", "BENTOML_DO_NOT_TRACK": "true"}
    merged = {**os.environ, **usual, **variables}
    environment = {name: str(value) for name, value in merged.items() if value is not None}
    url = f"http://127.0.0.1:{port}"
    with (
        started([*command, "--port", port], folder / "service.log", env=environment, cwd=cwd or folder) as process,
        httpx.Client(base_url=url, timeout=120, trust_env=False) as client,
    ):
        service = Service(url, process, folder, client)
        wait_until(service.ready, "the service")
        yield service


def bentoml_serve(*target):
    return [BIN / "bentoml", "serve", *target, "--host", "127.0.0.1"]
