"""The examples, run as their docstrings say."""

import os
import runpy
import shutil
import subprocess
import sys

from sklearn.datasets import load_breast_cancer

import gaitlens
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
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "examples" / "own_table" / "train.py")
    model, cancer = gaitlens.TableModel("cancer.onnx"), load_breast_cancer()
    for label, name in enumerate(cancer.target_names):
        answer = model.predict(
            dict(zip(cancer.feature_names, cancer.data[cancer.target == label].mean(axis=0), strict=True))
        )
        assert (answer.label, answer.shap_is_exact) == (name, True)
        assert f"THEN {name}" in answer.rules[0].text
        assert all(1 <= rule.text.count(" is ") <= 3 for rule in answer.rules)
