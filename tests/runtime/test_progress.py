from dataclasses import replace

import pytest

import gaitlens
from gaitlens import ReadOptions, RefusalError
from gaitlens.runtime.pipeline import Pipeline
from gaitlens.runtime.progress import MEASURES, track_progress
from tests.support import codes, simulated

CORE = ["similarity", "stride_time_s", "swing_pct", "stride_time_cv_pct", "swing_time_cv_pct", "swing_asymmetry_pct"]


def with_noise_of(pipeline, names):
    noise = {"stride_noise": dict.fromkeys(names, 0.01)}
    layouts = {layout: spec.model_copy(update=noise) for layout, spec in pipeline.manifest.layouts.items()}
    return Pipeline(replace(pipeline.bundle, manifest=pipeline.manifest.model_copy(update={"layouts": layouts})))


def test_further_measures_follow_the_core_ones_where_there_is_a_value_and_its_noise(pipeline):
    walks = [gaitlens.read(each) for each in (simulated("typical"), simulated(seconds=20), simulated())]
    core, full = (track_progress(with_noise_of(pipeline, names), walks) for names in (CORE, MEASURES))
    assert [change.measure for change in core.changes] == CORE * 3
    assert full.changes[:18] == core.changes
    further = {(change.measure, change.from_visit, change.to_visit): change for change in full.changes[18:]}
    assert further["double_support_pct", 1, 3].after == full.visits[2].gait.double_support_pct
    assert [key[1:] for key in further if key[0] == "phase_coordination_index_pct"] == [(1, 3)]  # 20 s is too short
    assert "double support went up" in full.summary
    assert "double support" not in core.summary


def test_an_unvalidated_device_gives_changes_but_no_finding():
    result = gaitlens.progress([simulated("typical"), simulated()], options=ReadOptions(device="our-insole"))
    assert [warning.code for warning in result.warnings] == ["device_not_validated"]
    assert {(visit.label, visit.device_validated) for visit in result.visits} == {("inconclusive", False)}
    assert "double support went up" in result.summary


def test_mixed_devices_are_named():
    result = gaitlens.progress([simulated(), gaitlens.read(simulated(), ReadOptions(device="our-insole"))])
    assert codes(result) == {"mixed_devices", "device_not_validated"}
    assert "physionet, our-insole" in result.warnings[0].message
    assert "different devices" in result.summary
    assert [visit.device_validated for visit in result.visits] == [True, False]


def test_each_walk_needs_its_own_right_file():
    with pytest.raises(RefusalError, match="once for each walk"):
        gaitlens.progress([simulated(), simulated()], right_files=[simulated()])


def test_a_change_of_rate_is_named(pipeline):
    walk = gaitlens.read(simulated())
    result = track_progress(pipeline, [walk, replace(walk, sample_rate_hz=25)])
    assert "mixed_rates" in codes(result)
    assert "different rates" in result.summary
