"""Installed without extras, in a clean environment outside the checkout. Run by `make test-install`."""

import json
import subprocess
import sys

import pytest

from tests.support import ROOT, running_service

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_install_does_every_job(tmp_path, patient_file, imu_samples, source):
    def run(*command, status=0):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout

    def answer(*arguments):
        return json.loads(run(program, *arguments, "--json"))

    python, program = tmp_path / "venv" / "bin" / "python", tmp_path / "venv" / "bin" / "gaitlens"
    run(sys.executable, "-m", "venv", "venv")
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", ".", ROOT)
    run(python, "-m", "pip", "install", next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}")
    run(python, "-c", "import torch", status=1)

    result = answer("assess", patient_file, "--report", "report.html")
    with running_service(tmp_path, (program, "serve")) as service:
        assert service.upload("/v1/assess", patient_file.read_bytes()).json() == result
        assert service.upload("/page/view", patient_file.read_bytes()).json()["json"] == result
        assert all(service.client.get(path).is_success for path in ("/", "/docs", "/static/page.js"))
    models = result["diagnosis"]["models"]
    assert all(models[name][kind] for name in ("it2_fnn", "ml_it2_felm") for kind in ("rules", "shap"))
    assert models["sincpd"]["filters"]
    assert 0 < models["q_btdnn"]["probability"] < 1

    for task, content in imu_samples.items():
        (tmp_path / task).write_bytes(content)
        assert answer(task, task)[task]
    assert answer("progress", patient_file, patient_file.with_name("GaPt04_01.txt.gz"))["changes"]
    assert answer("batch", patient_file, "--out", "results.parquet")["files"] == 1
    run(program, "rules", "export", "--out", "rules.yaml")
    assert not answer("rules", "apply", "rules.yaml", patient_file, "--out", "applied")["walks"][0]["changed"]
    (tmp_path / "list.csv").write_text(f"file,subject,label\n{patient_file},S1,control\n")
    learned = answer("rules", "learn", "list.csv", "--coverage", "9", "--out", "learned")
    assert learned["rules_after"] == learned["rules_before"] + 1
