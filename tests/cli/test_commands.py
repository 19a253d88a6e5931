import json

import pytest

from tests.reading.formats import csv, totals
from tests.support import cli, simulated


def test_a_newcomers_first_run_shows_a_whole_explained_result(tmp_path):
    cli("sample", "sample.txt", cwd=tmp_path)
    said = " ".join(cli("assess", "sample.txt", "--report", "report.html", cwd=tmp_path).stdout.split())
    for part in (
        "looks parkinsonian",
        "simulated",
        "IT2-FNN",
        "SincPD",
        "ML-IT2-FELM",
        "SHAP",
        "Hz",
        "For research use",
    ):
        assert part in said
    assert "The rules that fired" in (tmp_path / "report.html").read_text()


def test_standard_input_and_reading_flags():
    unnamed = csv(totals().set_axis(["a", "b", "c"], axis=1)[["c", "b"]]).decode()
    assert "--left-column" in cli("assess", "-", input=unnamed, status=2).stderr
    told = cli("assess", "-", "--json", "--sample-rate", 100, "--left-column", "b", "--right-column", 1, input=unnamed)
    named = cli("assess", "-", "--json", input=csv(totals()).decode())
    assert json.loads(told.stdout)["gait"] == pytest.approx(json.loads(named.stdout)["gait"])


def test_a_refusal_is_json_too_when_json_was_asked_for(tmp_path):
    assert json.loads(cli("assess", tmp_path / "gone", "--json", status=2).stdout)["error"]["code"] == "unreadable_file"


def test_a_recording_is_never_overwritten(tmp_path):
    recording = tmp_path / "walk.csv"
    recording.write_bytes(csv(totals()))
    cli("sample", recording, status=2)
    cli("assess", recording, "--report", recording, status=2)
    assert recording.read_bytes() == csv(totals())


def test_progress_and_the_model_card_in_words(tmp_path):
    for group in ("typical", "parkinsonian"):
        (tmp_path / group).write_bytes(simulated(group))
    said = cli("progress", "typical", "parkinsonian", "--report", "progress.html", cwd=tmp_path).stdout
    assert "similarity to healthy gait went down" in " ".join(said.split())
    assert "Visit by visit" in (tmp_path / "progress.html").read_text()
    assert "Q-BTDNN" in cli("models").stdout


@pytest.mark.parametrize(("task", "word"), [("activity", "stairs up"), ("phases", "MSW")])
def test_imu_commands_in_words(imu_samples, tmp_path, task, word):
    (tmp_path / "imu").write_bytes(imu_samples[task])
    assert word in cli(task, tmp_path / "imu").stdout
