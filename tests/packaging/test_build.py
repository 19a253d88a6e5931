"""What a bento holds. test_install.py serves them from a clean environment."""

import json
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from gaitlens.bundles.bundle import load_bundle
from gaitlens.service.packing.requirements import pinned, serving_requirements
from tests.support import BIN, ROOT, cli
from tests.tabular.customers import MODEL

OLD_BUNDLE = ROOT / "tests" / "stored" / "v1" / "bundle"


@pytest.fixture(autouse=True)
def own_store(tmp_path, monkeypatch):
    monkeypatch.setenv("BENTOML_HOME", str(tmp_path / "bentoml"))


def requirements_of(bento):
    return (bento / "env" / "python" / "requirements.txt").read_text().split()


def test_a_bundles_tag_is_packed_with_the_package(tmp_path):
    save = f"import gaitlens; print(gaitlens.save_to_store('lab', {str(OLD_BUNDLE)!r}))"
    tag = subprocess.check_output([sys.executable, "-c", save], text=True).strip()
    (tmp_path / "patients.csv").write_text("not for the bento")
    built = json.loads(cli("build", "--bundle", "lab:latest", "--name", "lab:2", "--json", cwd=tmp_path).stdout)
    source = Path(built["path"], "src")
    assert (built["tag"], sorted(each.name for each in source.iterdir())) == ("lab:2", ["bentofile.yaml", "gaitlens"])
    packed = load_bundle(source / "gaitlens" / "pretrained").id
    assert (packed.sha256, packed.tag) == (load_bundle(OLD_BUNDLE).id.sha256, tag)


def test_a_table_model_is_packed_with_every_version_pinned(tmp_path):
    built = json.loads(cli("build", "--model", MODEL, "--extra", "s3", "--json", cwd=tmp_path).stdout)
    assert Path(built["path"], "src", "gaitlens", "table.onnx").read_bytes() == MODEL.read_bytes()
    pins = dict(each.split("==") for each in requirements_of(Path(built["path"])))
    assert pins == {name: metadata.version(name) for name in pins}
    # Ours, BentoML's, one behind an extra of PyJWT's, and one behind our own extra.
    assert {"onnxruntime", "bentoml", "uvicorn", "cryptography", "botocore"} <= set(pins)
    assert not {"scikit-learn", "torch", "matplotlib", "distributed"} & set(pins)
    assert built["unpinned"] == []


def test_what_is_not_installed_keeps_its_bounds():
    installed = f"flatbuffers=={metadata.version('flatbuffers')}"
    assert pinned(["not-installed>=2", "flatbuffers"]) == [installed, "not-installed>=2"]


def test_a_service_that_depends_on_ours_packs_it(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "depends", tmp_path / "depends")
    subprocess.run([BIN / "bentoml", "build", "--version", "1"], cwd=folder, check=True, capture_output=True)
    bento = tmp_path / "bentoml" / "bentos" / "triage" / "1"
    assert load_bundle(bento / "src" / "gaitlens" / "pretrained").id == load_bundle().id
    assert (bento / "src" / "service.py").is_file()
    assert set(serving_requirements()) < set(requirements_of(bento))
