"""Builds the image, and runs it as the Kubernetes manifests say: their user, environment and read-only root.

Run by `make test-container`. It uses Docker where an engine answers. Elsewhere it builds with buildah, as root, on a
stand-in for the base image, and runs the image's files in a chroot.
"""

import json
import os
import shutil
import ssl
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.packaging.manifests import pod_of
from tests.service.conformance import values_in
from tests.support import BIN, cli, need, started, wait_until

IMAGE, KEY = "gaitlens:test", "made-up-key"
STAND_IN_PACKAGES = "python3,python3-pip,python3-venv,python-is-python3,ca-certificates"
# Making it takes minutes, so it is kept between runs.
DEBIAN = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gaitlens-tests" / "bookworm.tar"
CONTAINERIZE = [BIN / "bentoml", "containerize", "gaitlens:latest", "--image-tag", IMAGE]
POD, CONTAINER = pod_of("Deployment")
USER = "{runAsUser}:{runAsGroup}".format(**POD["securityContext"])
[WRITABLE] = (each["mountPath"] for each in CONTAINER["volumeMounts"])
VARIABLES = [f"{each['name']}={each.get('value', KEY)}" for each in CONTAINER["env"]]
# Another BLAS kernel rounds otherwise, so the container takes the one that the host has chosen, if any.
VARIABLES += [f"{name}={value}" for name, value in os.environ.items() if name.startswith("OPENBLAS_")]
# It runs inside the container, which has no network but its own loopback.
CLIENT = """
import importlib.util, json, os, socket, sys, httpx
client, files = httpx.Client(base_url="http://127.0.0.1:3000", timeout=60), {"file": sys.stdin.buffer.read()}
ask = lambda route, **headers: client.post(route, files=files, headers={"X-API-Key": sys.argv[1], **headers})
print(json.dumps({
    "answer": ask("/v1/assess").json(),
    "view": ask("/page/view").json()["view"],
    "parquet": ask("/v1/strides", Accept="application/vnd.apache.parquet").content[:4].decode(),
    "without_key": client.post("/v1/assess", files=files).status_code,
    "probes": [client.get(path).status_code for path in sys.argv[2:]],
    "user": f"{os.getuid()}:{os.getgid()}",
    "read_only": bool(os.statvfs("/").f_flag & os.ST_RDONLY),
    "has_torch": bool(importlib.util.find_spec("torch")),
    "interfaces": [name for _, name in socket.if_nameindex()],
}))
"""
BATCH = "cd /tmp && gaitlens sample w.txt && gaitlens batch w.txt --out rows.parquet --report cohort.html --json"


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout.decode().strip()


def leaves(document):
    return [part for key, value in values_in(document) if not isinstance(value, dict | list) for part in (key, value)]


def succeeds(*command):
    return subprocess.run(command, capture_output=True).returncode == 0


@contextmanager
def in_docker(folder, options):
    """Yields the start of a command that runs in the container, the image's configuration, and its size in bytes."""
    run(*CONTAINERIZE, *options)
    [image] = json.loads(run("docker", "image", "inspect", IMAGE))
    restricted = ["--network=none", "--read-only", f"--tmpfs={WRITABLE}", f"--user={USER}", "--cap-drop=ALL"]
    name = run("docker", "run", "--detach", "--rm", *restricted, *(f"--env={each}" for each in VARIABLES), IMAGE)
    try:
        yield ["docker", "exec", "-i", name], image["Config"], image["Size"]
    finally:
        run("docker", "stop", name)


@contextmanager
def in_buildah(folder, options):
    need(shutil.which("buildah") and shutil.which("debootstrap"), "needs Docker, or buildah and debootstrap")
    make_base_image()
    run(*CONTAINERIZE, "--backend", "buildah", *options)
    name = run("buildah", "from", "--pull-never", IMAGE)
    root, config = run("buildah", "mount", name), json.loads(run("buildah", "inspect", name))["Docker"]["config"]
    size = int(run("du", "--summarize", "--bytes", root).split()[0])
    Path(root, "etc/hosts").write_text("127.0.0.1 localhost\n")  # as every engine does
    # In namespaces of its own, so these mounts and the empty network end with the process.
    prepare = (
        f'ip link set lo up && mount --bind "$0" "$0" && mount -o remount,bind,ro "$0" && mount -t proc proc "$0/proc" '
        f'&& mount --rbind /dev "$0/dev" && mount -t tmpfs tmpfs "$0{WRITABLE}" && exec "$@"'
    )
    enter = ["setpriv", "--no-new-privs", "chroot", f"--userspec={USER}", root]
    enter += ["env", "--ignore-environment", f"--chdir={config['WorkingDir']}", *config["Env"], *VARIABLES]
    command = ["unshare", "--net", "--mount", "sh", "-c", prepare, root, *enter, *config["Entrypoint"]]
    with started(command, folder / "log") as process:
        wait_until(lambda: process.uids().real != 0, "the container")
        # Entering a mount namespace starts at its real root, from which `enter` goes in again.
        yield ["nsenter", f"--target={process.pid}", "--net", "--mount", *enter], config, size
    assert "Traceback" not in (folder / "log").read_text()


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
@pytest.mark.parametrize(
    ("options", "own_user"), [(["--opt", "target=restricted"], "1034:1034"), ([], "bentoml")], ids=["numeric", "named"]
)
def test_the_restricted_container_answers_as_the_command_line_does(tmp_path, monkeypatch, walk_file, options, own_user):
    # A store of its own, so that the stand-in never takes the real base image's name.
    storage = f'[storage]\ndriver = "vfs"\ngraphroot = "{tmp_path}/images"\nrunroot = "{tmp_path}/run"\n'
    (tmp_path / "storage.conf").write_text(storage)
    monkeypatch.setenv("CONTAINERS_STORAGE_CONF", str(tmp_path / "storage.conf"))
    monkeypatch.setenv("BUILDAH_ISOLATION", "chroot")
    monkeypatch.setenv("BUILDAH_FORMAT", "docker")  # the OCI format has no health check
    monkeypatch.setenv("BENTOML_HOME", str(tmp_path / "bentoml"))
    cli("build", cwd=tmp_path)
    engine = in_docker if shutil.which("docker") and succeeds("docker", "info") else in_buildah
    probes = [CONTAINER[f"{kind}Probe"]["httpGet"]["path"] for kind in ("startup", "readiness", "liveness")]
    with engine(tmp_path, options) as (inside, config, size):
        _, *health_check = config["Healthcheck"]["Test"]
        wait_until(lambda: succeeds(*inside, *health_check), "the health check to pass")
        assert not succeeds(*inside, "env", "PORT=3001", *health_check)
        seen = json.loads(run(*inside, "python", "-c", CLIENT, KEY, *probes, input=walk_file.read_bytes()))
        run(*inside, "sh", "-c", f"{BATCH} && test -s rows.parquet && test -s cohort.html")
    print(f"The image holds {size / 1e6:.0f} MB.")
    expected = json.loads(cli("assess", walk_file, "--json").stdout)
    assert leaves(seen.pop("answer")) == pytest.approx(leaves(expected), abs=1e-5)
    assert "The rules that decided" in seen.pop("view")
    assert "eth0" not in seen.pop("interfaces")
    assert seen == {
        "parquet": "PAR1",
        "without_key": 401,
        "probes": [200] * 3,
        "user": USER,
        "read_only": True,
        "has_torch": False,
    }
    assert config["User"] == own_user
