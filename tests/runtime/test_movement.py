"""The shipped IMU models saw these people in training, so agreement here checks the plumbing, not accuracy."""

import io
import zipfile
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import gaitlens
from gaitlens import ReadOptions, RefusalError
from gaitlens.reading.imu import LEGS, SHANKS
from gaitlens.runtime.movement import follow_cycle
from tests.reading.formats import csv
from tests.support import codes, simulated

PHASES = ["LR", "MST", "TS", "PSW", "ISW", "MSW", "TSW"]


@pytest.fixture(scope="module")
def segment(data):
    archive = zipfile.ZipFile(data / "imu" / "dsads_walking.zip")
    return lambda activity, number=20: archive.read(f"data/{activity}/p2/s{number}.txt")


@pytest.fixture(scope="module")
def trial(imu_samples):
    return imu_samples["phases"]


def legs(content):
    return pd.DataFrame(np.loadtxt(io.BytesIO(content), delimiter=",")[:, np.r_[27:33, 36:42]], columns=LEGS.channels)


def swinging(sensors):
    return pd.DataFrame(
        np.sin(np.outer(np.arange(600), np.arange(1, len(sensors.channels) + 1)) / 9), columns=sensors.channels
    )


@pytest.mark.parametrize(
    ("folder", "name"), [("a05", "stairs_up"), ("a06", "stairs_down"), ("a09", "level_walking"), ("a11", "uphill")]
)
def test_activities_as_published_and_as_a_named_table(segment, folder, name):
    published = gaitlens.activity(segment(folder))
    assert (published.activity, codes(published)) == (name, {"sample_rate_assumed"})
    assert 0 <= published.rules[0].firing_lower <= published.rules[0].firing_upper <= 1
    table = legs(segment(folder)).iloc[:, ::-1].assign(label="unknown")
    assert gaitlens.activity(csv(table), options=ReadOptions(sample_rate_hz=25)).scores == pytest.approx(
        published.scores
    )


def test_a_longer_recording_gets_a_timeline(segment):
    result = gaitlens.activity(segment("a05") + segment("a06") + segment("a06", 21))
    assert [(each.activity, each.start_s) for each in result.segments] == [
        ("stairs_up", 0),
        ("stairs_down", 5),
        ("stairs_down", 10),
    ]
    assert result.activity == "stairs_down"


def test_phases_follow_the_labels_and_never_read_them(trial):
    result, frame = gaitlens.phases(trial), pd.read_csv(io.BytesIO(trial))
    said = np.concatenate(
        [[PHASES.index(each.phase)] * round(500 * (each.end_s - each.start_s)) for each in result.phases]
    )
    assert np.mean(said[: len(frame)] == frame.phase[: len(said)]) > 0.85
    assert all(before.end_s == after.start_s and before.rules for before, after in pairwise(result.phases))
    unlabelled = gaitlens.phases(csv(frame.iloc[:, 5::-1]), options=ReadOptions(sample_rate_hz=500))
    assert [(each.phase, each.start_s) for each in unlabelled.phases] == [
        (each.phase, each.start_s) for each in result.phases
    ]


def test_other_units_give_the_same_phases(trial):
    frame = pd.read_csv(io.BytesIO(trial)) * ([9.80665, 9.80665, 180 / np.pi] * 2 + [1, 1])
    converted, published = gaitlens.phases(csv(frame)), gaitlens.phases(trial)
    assert [each.start_s for each in converted.phases] == [each.start_s for each in published.phases]
    assert "units_converted" in codes(converted)


def test_a_flicker_does_not_break_the_cycle():
    truth = np.repeat([5, 6, 0, 1], 10)
    scores = np.eye(7)[truth]
    scores[25] = np.eye(7)[3]
    np.testing.assert_array_equal(follow_cycle(scores), truth)


@pytest.mark.parametrize(
    ("run", "content", "words"),
    [
        (gaitlens.activity, lambda: csv(swinging(SHANKS)), r"needs the columns right_leg_ax.*has right_shank_ax"),
        (gaitlens.phases, lambda: csv(swinging(LEGS)), r"needs the columns right_shank_ax"),
        (gaitlens.phases, lambda: csv(swinging(SHANKS).iloc[:, :5]), r"needs the columns left_shank_gy "),
        (gaitlens.phases, simulated, "use `assess`"),
        (gaitlens.phases, lambda: csv(0 * swinging(SHANKS)), "hardly move"),
        (gaitlens.activity, lambda: csv(swinging(LEGS)[:300]), "needs 5 s"),
    ],
)
def test_the_wrong_sensors_are_refused_by_name(run, content, words):
    with pytest.raises(RefusalError, match=words):
        run(content(), options=ReadOptions(sample_rate_hz=100))


def test_a_table_needs_its_rate_and_odd_signals_are_flagged():
    with pytest.raises(RefusalError, match="--sample-rate"):
        gaitlens.activity(csv(swinging(LEGS)))
    assert "unlike_training" in codes(gaitlens.activity(csv(swinging(LEGS)), options=ReadOptions(sample_rate_hz=25)))


def test_a_published_trial_keeps_its_rate_in_any_case_and_order(trial):
    resaved = pd.read_csv(io.BytesIO(trial), dtype=str).rename(columns=str.upper).iloc[:, ::-1]
    assert gaitlens.phases(csv(resaved)).phases == gaitlens.phases(trial).phases


@pytest.mark.parametrize("rate_hz", [100, 250, 1000])
def test_a_trial_at_another_rate_is_asked_for_it(trial, rate_hz):
    frame = pd.read_csv(io.BytesIO(trial))
    content = csv(frame.iloc[np.arange(0, len(frame), 500 / rate_hz).astype(int)])
    with pytest.raises(RefusalError, match="--sample-rate"):
        gaitlens.phases(content)
    told = gaitlens.phases(content, options=ReadOptions(sample_rate_hz=rate_hz))
    assert told.recording.duration_s == pytest.approx(len(frame) / 500, abs=0.02)


def test_a_part_keeps_the_times_of_the_whole(segment, trial):
    part = gaitlens.activity(segment("a05") + segment("a06"), options=ReadOptions(from_s=5))
    assert [(each.activity, each.start_s, each.end_s) for each in part.segments] == [("stairs_down", 5, 10)]
    phases = gaitlens.phases(trial, options=ReadOptions(from_s=0.5, to_s=2)).phases
    assert (phases[0].start_s, phases[-1].end_s) == (0.5, 2)
