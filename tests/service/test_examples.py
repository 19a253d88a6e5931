"""The examples, run as their docstrings say."""

import os
import runpy
import shutil
import subprocess
import sys

import gaitlens
from tests.models.known_rules import patients
from tests.support import BIN, ROOT, bentoml_serve, running_service, simulated


def copied(example, tmp_path):
    return shutil.copytree(ROOT / "examples" / example, tmp_path / example)


def test_another_service_depends_on_ours(tmp_path):
    # The test's own temporary folder is too deep for the socket between the two services.
    with running_service(copied("depends", tmp_path), bentoml_serve(), TMPDIR=None) as service:
        for group in ("parkinsonian", "typical"):
            expected = {"refer": group != "typical", "why": gaitlens.assess(simulated(group)).diagnosis.summary}
            assert service.upload("/refer", simulated(group)).json() == expected
        refused = service.upload("/refer", b"not a walk")
        assert refused.status_code == 400
        assert "unknown_format" in refused.text


def test_a_bundle_is_served_by_its_tag(tmp_path):
    folder = copied("model_store", tmp_path)
    environment = os.environ | {"BENTOML_HOME": str(folder / "bentoml")}
    tag = subprocess.check_output([sys.executable, "save.py"], cwd=folder, env=environment, text=True).strip()
    assert tag.startswith("clinic-gait:")
    with running_service(folder, (BIN / "gaitlens", "serve", "--bundle", "clinic-gait:latest")) as service:
        result = service.upload("/v1/assess", simulated()).json()
    assert result["bundle"] == gaitlens.assess(simulated()).bundle.model_dump() | {"tag": tag}


def test_a_model_of_ones_own_table_gives_its_reasons(tmp_path, monkeypatch):
    table, labels = patients(400)
    table.assign(outcome=labels).to_csv(tmp_path / "patients.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["train.py", "patients.csv", "outcome"])
    runpy.run_path(ROOT / "examples" / "own_table" / "train.py")
    row = {"age": 85, "glucose": 170, "bmi": None, "smoker": True, "work": "mine", "noise": 0}
    answer = gaitlens.TableModel("patients.onnx").predict(row)
    assert (answer.label, answer.shap_is_exact) == ("stroke", True)
    assert any(rule.text.startswith("IF work is mine THEN +") for rule in answer.rules)
