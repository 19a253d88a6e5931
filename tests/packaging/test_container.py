"""Builds the image, starts it, and compares its answer with the command line's. Run by `make test-container`.

It uses Docker where an engine answers. Elsewhere it uses buildah, as root, on a stand-in for the base image.
"""

import json
import os
import shutil
import ssl
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.service.conformance import values_in
from tests.support import BIN, cli, need, started, wait_until

IMAGE = "gaitlens:test"
STAND_IN_PACKAGES = "python3,python3-pip,python3-venv,python-is-python3,ca-certificates"
# Making it takes minutes, so it is kept between runs.
DEBIAN = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gaitlens-tests" / "bookworm.tar"
# It runs inside the container, which has no network but its own loopback.
CLIENT = """
import importlib.util, json, os, socket, sys, httpx
client, files = httpx.Client(base_url="http://127.0.0.1:3000", timeout=60), {"file": sys.stdin.buffer.read()}
answer, page = (client.post(route, files=files).json() for route in ("/v1/assess", "/page/view"))
print(json.dumps([answer, page["view"], os.getuid(), bool(importlib.util.find_spec("torch")), socket.if_nameindex()]))
"""
# Another BLAS kernel rounds otherwise, so the container takes the one that the host has chosen, if any.
SAME_KERNEL = [f"--env={name}={value}" for name, value in os.environ.items() if name.startswith("OPENBLAS_")]
READY = "import httpx; httpx.get('http://127.0.0.1:3000/readyz').raise_for_status()"


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout.decode().strip()


def leaves(document):
    return [part for key, value in values_in(document) if not isinstance(value, dict | list) for part in (key, value)]


def succeeds(*command):
    return subprocess.run(command, capture_output=True).returncode == 0


@contextmanager
def in_docker(folder):
    """Yields the start of a command that runs in the container, and the image's size in bytes."""
    run(BIN / "bentoml", "containerize", "gaitlens:latest", "--image-tag", IMAGE)
    name = run("docker", "run", "--detach", "--rm", "--network", "none", *SAME_KERNEL, IMAGE)
    try:
        yield ["docker", "exec", "-i", name], int(run("docker", "image", "inspect", "--format", "{{.Size}}", IMAGE))
    finally:
        run("docker", "stop", name)


@contextmanager
def in_buildah(folder):
    need(shutil.which("buildah") and shutil.which("debootstrap"), "needs Docker, or buildah and debootstrap")
    make_base_image()
    run(BIN / "bentoml", "containerize", "gaitlens:latest", "--backend", "buildah", "--image-tag", IMAGE)
    name = run("buildah", "from", "--pull-never", IMAGE)
    size = int(run("du", "--summarize", "--bytes", run("buildah", "mount", name)).split()[0])
    [entrypoint] = json.loads(run("buildah", "inspect", name))["OCIv1"]["config"]["Entrypoint"]
    # A chroot shares its caller's network, so the caller gets an empty one.
    isolated = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    with started(
        [*isolated, "buildah", "run", *SAME_KERNEL, name, "--", entrypoint, "serve"], folder / "log"
    ) as process:
        wait_until(lambda: process.children() and process.name() == "buildah", "the container")
        yield ["nsenter", f"--net=/proc/{process.pid}/ns/net", "buildah", "run", name, "--"], size
    assert "beyond loopback with no API key" in (folder / "log").read_text()


def make_base_image():
    name = run("buildah", "from", "scratch")
    root, certificates = Path(run("buildah", "mount", name)), "etc/ssl/certs/ca-certificates.crt"
    if not DEBIAN.exists():
        run("debootstrap", "--variant=minbase", f"--include={STAND_IN_PACKAGES}", "bookworm", root)
        for leftover in (*root.glob("usr/lib/python3*/EXTERNALLY-MANAGED"), *root.glob("var/cache/apt/archives/*.deb")):
            leftover.unlink()
        DEBIAN.parent.mkdir(parents=True, exist_ok=True)
        run("tar", "--create", "--file", DEBIAN.with_suffix(".partial"), "--directory", root, ".")
        DEBIAN.with_suffix(".partial").rename(DEBIAN)
    else:
        run("tar", "--extract", "--file", DEBIAN, "--directory", root)
    shutil.copy(ssl.get_default_verify_paths().cafile, root / certificates)
    run("buildah", "config", *(f"--env={variable}=/{certificates}" for variable in ("SSL_CERT_FILE", "PIP_CERT")), name)
    run("buildah", "commit", "--rm", name, "python:3.11-slim")


@pytest.mark.slow
def test_the_container_answers_as_the_command_line_does(tmp_path, monkeypatch, walk_file):
    # A store of its own, so that the stand-in never takes the real base image's name.
    storage = f'[storage]\ndriver = "vfs"\ngraphroot = "{tmp_path}/images"\nrunroot = "{tmp_path}/run"\n'
    (tmp_path / "storage.conf").write_text(storage)
    monkeypatch.setenv("CONTAINERS_STORAGE_CONF", str(tmp_path / "storage.conf"))
    monkeypatch.setenv("BUILDAH_ISOLATION", "chroot")
    monkeypatch.setenv("BENTOML_HOME", str(tmp_path / "bentoml"))
    cli("build", cwd=tmp_path)
    engine = in_docker if shutil.which("docker") and succeeds("docker", "info") else in_buildah
    with engine(tmp_path) as (inside, size):
        wait_until(lambda: succeeds(*inside, "python", "-c", READY), "the service")
        answer, view, user, has_torch, interfaces = json.loads(
            run(*inside, "python", "-c", CLIENT, input=walk_file.read_bytes())
        )
    print(f"The image holds {size / 1e6:.0f} MB.")
    # The image may have resolved other versions of the numeric libraries, so last digits may differ.
    assert leaves(answer) == pytest.approx(leaves(json.loads(cli("assess", walk_file, "--json").stdout)), abs=1e-5)
    assert "The rules that decided" in view
    assert not has_torch
    assert user not in (0, os.getuid())
    assert "eth0" not in dict(interfaces).values()
