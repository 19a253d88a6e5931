"""gaitlens inspect, on simulated walks."""

import numpy as np
import pandas as pd
import pytest

import gaitlens
from gaitlens import RefusalError
from tests.cli.running import run, run_json
from tests.reading.formats import FORMATS, csv
from tests.reading.insole_logs import TIME_S, both_feet, foot_frame, taking_turns


@pytest.fixture
def saved(tmp_path):
    def save(content, name="walk.csv"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


def uses(result, file=0):
    return {column["name"]: column["used_as"] for column in result["files"][file]["columns"] if column["used_as"]}


def cells(use, prefix=""):
    return {f"{prefix}P{number}": use for number in range(1, 5)}


def test_it_says_what_assess_does(saved):
    path = saved(b"Walk of PRIVATE\n" + csv(both_feet().drop(range(300, 303))))
    result, assessed = run_json("inspect", path), gaitlens.assess(path)
    assert uses(result) == {"tick": "time", **cells("left", "L_"), **cells("right", "R_")}
    assert result["recording"] == assessed.recording.model_dump()
    assert sum(foot["used"] for foot in result["strides"].values()) == assessed.gait.strides
    assert "gaps_bridged" in [warning["code"] for warning in result["warnings"]]
    text = run("inspect", path).stdout
    assert "100 Hz" in text
    assert "L_P1, L_P2, L_P3, L_P4" in text
    assert "PRIVATE" not in text + str(result)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_shows_its_forces(saved, name):
    result = run_json("inspect", saved(FORMATS[name][0]()))
    found = {column["used_as"] for column in result["files"][0]["columns"]}
    assert result["refusal"] is None
    assert {"time", "left", "right"} <= found or "plate" in found


def test_a_file_for_each_foot_and_rows_that_take_turns(saved):
    left, right = (saved(csv(foot_frame(foot).assign(t=TIME_S)), f"{foot}.csv") for foot in (0, 1))
    result = run_json("inspect", left, "--right-file", right, "--from", 2)
    assert [uses(result, foot) for foot in (0, 1)] == [{"t": "time", **cells(foot)} for foot in ("left", "right")]
    assert result["options"] == {"from_s": 2}
    turns = run_json("inspect", saved(csv(taking_turns("LR"))))
    assert uses(turns) == {"tick": "time", "node": "side", **cells("both")}


STANDING = pd.DataFrame({"time": TIME_S, "left": 350 + 20 * np.sin(TIME_S), "right": 350 - 20 * np.sin(TIME_S)})
REFUSED = {
    "one foot": (lambda: csv(foot_frame(0).assign(t=TIME_S)), "missing_foot", {"t": "time", **cells("force")}),
    "no time": (
        lambda: csv(both_feet().drop(columns="tick")),
        "missing_sample_rate",
        cells("left", "L_") | cells("right", "R_"),
    ),
    "standing": (lambda: csv(STANDING), "no_walking", {"time": "time", "left": "left", "right": "right"}),
    "no sides": (lambda: csv(taking_turns((1, 2))), "unknown_columns", {}),
    "one row": (lambda: b"a,b,c,d\n1,5,2,7\n", "unknown_columns", {}),
    "no table": (lambda: b"Dear colleague,\n", "unknown_format", {}),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refused_file_is_shown_as_far_as_it_was_read(saved, tmp_path, name):
    write, code, used = REFUSED[name]
    path = saved(write())
    result = run_json("inspect", path, "--report", tmp_path / "report.html")
    assert (result["refusal"]["code"], uses(result)) == (code, used)
    with pytest.raises(RefusalError) as caught:
        gaitlens.assess(path)
    assert result["refusal"]["message"] == caught.value.message
    assert "<h2>Refused</h2>" in (tmp_path / "report.html").read_text()


def test_the_report_draws_each_column_and_keeps_names_as_text(saved, tmp_path):
    frame = both_feet().rename(columns={"L_ka": "<script>\x1b[2J"})
    text = run("inspect", saved(csv(frame)), "--report", tmp_path / "report.html").stdout
    report = (tmp_path / "report.html").read_text()
    assert report.count('height="48" aria-hidden') == len(frame.columns)
    assert "<script>" not in report
    assert "\x1b[2J" not in text


def test_a_missing_path_and_a_report_over_the_recording_are_refused(saved, tmp_path):
    with pytest.raises(RefusalError, match="cannot be opened"):
        run("inspect", tmp_path / "absent.csv")
    with pytest.raises(RefusalError, match="the recording itself"):
        run("inspect", saved(csv(STANDING)), "--report", tmp_path / "walk.csv")
