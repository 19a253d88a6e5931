"""Simulated walks, as slow and lossy loggers would write them."""

import numpy as np
import pandas as pd
import pytest

import gaitlens
from gaitlens import ReadOptions, Recording, RefusalError
from gaitlens.bundles.known_devices import check_rate
from gaitlens.bundles.manifest import DeviceCalibration
from tests.reading.formats import csv
from tests.support import codes, feet, recording, simulated

FORCE = [foot.sum(axis=1) for foot in feet(simulated("typical"))]
CLEAN = gaitlens.strides(recording(*FORCE)).gait


def sampled(rate_hz):
    time_s = np.arange(0, 39.9, 1 / rate_hz)
    return time_s, *(np.interp(time_s, np.arange(len(foot)) / 100, foot) for foot in FORCE)


@pytest.mark.parametrize("rate_hz", [25, 48.8, 50, 100])
@pytest.mark.parametrize(("lost_share", "jitter_steps"), [(0.15, 0.2), (0.3, 0.1), (0.05, 0.25), (0.5, 0)])
def test_a_device_is_judged_by_its_own_rate_however_many_samples_are_lost(rate_hz, lost_share, jitter_steps):
    (time_s, left, right), rng = sampled(rate_hz), np.random.default_rng(0)
    stamps_s = (time_s + rng.normal(0, jitter_steps / rate_hz, len(time_s))).round(3)
    kept = rng.random(len(time_s)) > lost_share
    found = Recording.from_arrays(left[kept], right[kept], time_s=np.sort(stamps_s[kept]))
    said = {remark.code for remark in found.remarks}
    assert found.sample_rate_hz == rate_hz
    assert said - {"long_gaps"} == {"gaps_bridged", *["low_sample_rate"] * (rate_hz < 50)}
    if lost_share < 0.2:
        assert gaitlens.strides(found).gait.stride_time_s == pytest.approx(CLEAN.stride_time_s, abs=0.003)


def test_stamps_on_a_receivers_coarse_ticks_give_the_devices_rate():
    time_s, left, right = sampled(40)
    kept = np.random.default_rng(0).random(len(time_s)) > 0.15
    assert Recording.from_arrays(left[kept], right[kept], time_s=np.ceil(64 * time_s[kept]) / 64).sample_rate_hz == 40


@pytest.mark.parametrize("rate_hz", [20, 33, 40, 48.8])
def test_a_low_rate_gives_measures_and_its_cost_but_no_label(rate_hz):
    time_s, left, right = sampled(rate_hz)
    result = gaitlens.assess(Recording.from_arrays(left, right, time_s=time_s, device="physionet"), explain="none")
    assert result.gait.stride_time_s == pytest.approx(CLEAN.stride_time_s, abs=0.002)
    assert codes(result) == {"low_sample_rate", "device_not_validated"}
    assert (result.diagnosis.label, result.device_validated) == ("inconclusive", False)
    assert not any("--sample-rate" in note.message for note in result.warnings)


@pytest.mark.parametrize(
    ("controls_hz", "walk_hz", "labelled"),
    [(25, 25, True), (50, 48.8, True), (100, 50, True), (100, 40, False), (40, 25, False), (25, 100, False)],
)
def test_a_low_rate_is_labelled_only_by_a_bundle_calibrated_at_it(controls_hz, walk_hz, labelled):
    calibration = DeviceCalibration(
        device="lab", recorded_layout="total_force", sample_rate_hz=controls_hz, controls=10, promise=""
    )
    assert bool(check_rate(recording(*sampled(walk_hz)[1:], walk_hz), calibration)) != labelled


@pytest.mark.parametrize("rate_hz", [2, 10, 16])
@pytest.mark.parametrize("per_second", [1, 1e3, 1e6])
def test_a_rate_that_is_too_slow_is_named_in_any_unit_and_no_flag_is_advised(rate_hz, per_second):
    time_s, left, right = sampled(rate_hz)
    with pytest.raises(RefusalError, match=f"is {rate_hz} Hz, which is too slow") as caught:
        gaitlens.read(csv(pd.DataFrame({"time": per_second * time_s, "left": left, "right": right})))
    assert "--" not in caught.value.message


def test_a_wrong_unit_or_a_stated_rate_that_no_walk_fits_is_named():
    time_s, left, right = sampled(100)
    with pytest.raises(RefusalError, match="--time-unit"):
        gaitlens.read(csv(pd.DataFrame({"t": 1000 * time_s, "left": left, "right": right})), ReadOptions(time_unit="s"))
    with pytest.raises(RefusalError, match="At 20 Hz a stride would take"):
        gaitlens.assess(recording(left, right, 20))
