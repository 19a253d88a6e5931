import json

import pandas as pd
import pytest

import gaitlens
from gaitlens import RefusalError
from tests.cli.running import run, run_json
from tests.reading.formats import csv, totals
from tests.support import cli, simulated


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_newcomers_first_run_shows_a_whole_explained_result(tmp_path):
    cli("sample", "sample.txt")
    said = " ".join(cli("assess", "sample.txt", "--report", "report.html").stdout.split())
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
    assert "How far to trust it" in (tmp_path / "report.html").read_text()


def test_standard_input_and_reading_flags():
    unnamed = csv(totals().set_axis(["a", "b", "c"], axis=1)[["c", "b"]]).decode()
    assert "--left-column" in cli("assess", "-", input=unnamed, status=2).stderr
    told = run_json("assess", "-", "--sample-rate", 100, "--left-column", "b", "--right-column", 1, input=unnamed)
    assert told["gait"] == pytest.approx(run_json("assess", "-", input=csv(totals()))["gait"])


def test_a_refusal_is_json_too_when_json_was_asked_for():
    assert json.loads(cli("assess", "gone", "--json", status=2).stdout)["error"]["code"] == "unreadable_file"


@pytest.mark.parametrize(
    "command",
    [
        "sample walk.csv",
        "assess walk.csv --report walk.csv",
        "assess other.csv --right-file walk.csv --report new/../walk.csv",
        "strides walk.csv --out walk.csv",
        "strides other.csv --right-file walk.csv --out walk.csv",
        "progress other.csv walk.csv --report walk.csv",
    ],
)
def test_a_recording_is_never_overwritten(tmp_path, command):
    for name in ("walk.csv", "other.csv"):
        (tmp_path / name).write_bytes(csv(totals()))
    with pytest.raises(RefusalError, match="Choose another name"):
        run(*command.split())
    assert (tmp_path / "walk.csv").read_bytes() == csv(totals())


def test_a_sample_replaces_a_sample(walk_file):
    run("sample", walk_file, "--group", "typical", "--seconds", 40)
    assert walk_file.read_bytes() == simulated("typical")


def test_strides_are_printed_or_written(walk_file, tmp_path):
    expected = gaitlens.strides(walk_file).to_pandas()
    for name, load in (("strides.csv", pd.read_csv), ("strides.PARQUET", pd.read_parquet)):
        assert f"{len(expected)} strides" in run("strides", walk_file, "--out", name).stderr
        pd.testing.assert_frame_equal(load(name), expected)
    printed = run("strides", walk_file)
    assert printed.stdout == (tmp_path / "strides.csv").read_text()
    assert "simulated" in printed.stderr
    with pytest.raises(RefusalError, match=r"\.csv or \.parquet"):
        run("strides", walk_file, "--out", "strides.xlsx")


def test_the_fhir_probability_can_be_a_percentage(walk_file):
    def probability(*flags, **options):
        entries = json.loads(run("assess", walk_file, "--fhir", *flags, **options).stdout)["entry"]
        [risk] = [entry["resource"] for entry in entries if entry["resource"]["resourceType"] == "RiskAssessment"]
        return risk["prediction"][0]["probabilityDecimal"]

    assert probability("--probability-scale", "percent") == pytest.approx(100 * probability(), abs=0.1)


def test_progress_and_the_model_card_in_words(tmp_path):
    for group in ("typical", "parkinsonian"):
        (tmp_path / group).write_bytes(simulated(group))
    said = run("progress", "typical", "parkinsonian", "--report", "progress.html").stdout
    assert "similarity to healthy gait went down" in " ".join(said.split())
    assert "Visit by visit" in (tmp_path / "progress.html").read_text()
    assert "Q-BTDNN" in run("models").stdout


@pytest.mark.parametrize(("task", "word"), [("activity", "stairs up"), ("phases", "MSW")])
def test_imu_commands_in_words(imu_samples, tmp_path, task, word):
    (tmp_path / "imu").write_bytes(imu_samples[task])
    assert word in run(task, "imu").stdout
