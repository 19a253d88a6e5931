from pathlib import Path

import numpy as np
import pytest

import gaitlens
from gaitlens import ReadOptions, Recording
from gaitlens.bundles.bundle import load_bundle
from gaitlens.bundles.known_devices import devices_of, known_devices
from tests.support import codes, feet, recording, simulated

LAB_BUNDLE = Path(__file__).parents[1] / "stored" / "v1" / "bundle"


def on_another_insole(device=None):
    left, right = (1.37 * foot for foot in feet())
    return Recording.from_arrays(left, right, sample_rate_hz=100, device=device)


@pytest.mark.parametrize("device", [None, "our insole"])
def test_an_unknown_device_gets_measures_and_the_cure_but_no_label(device):
    result = gaitlens.assess(on_another_insole(device))
    diagnosis = result.diagnosis
    assert (result.recording.device, result.device_validated) == (device or "unknown", False)
    assert (diagnosis.label, codes(result)) == ("inconclusive", {"device_not_validated"})
    assert (result.validation, result.severity.stage) == (None, None)
    assert diagnosis.probability == pytest.approx(gaitlens.assess(simulated()).diagnosis.probability, abs=1e-3)
    assert f"{result.gait.stride_time_s:.2f} s" in diagnosis.summary
    assert "gaitlens calibrate" in diagnosis.summary
    assert "probability" not in diagnosis.summary
    assert "kappa" not in result.severity.limits


def test_naming_the_device_gives_a_label():
    assert gaitlens.assess(on_another_insole("PhysioNet")).diagnosis.label == "parkinsonian"


def test_a_sample_is_recognised_without_its_header():
    left, right = feet()
    for each in (recording(left, right), recording(left.sum(axis=1), right.sum(axis=1).astype(np.float32))):
        assert (each.device, gaitlens.assess(each).diagnosis.label) == ("physionet", "parkinsonian")


def test_a_labs_first_format_bundle_knows_its_plain_tables():
    assert gaitlens.assess(on_another_insole(), bundle=LAB_BUNDLE).device_validated
    assert not gaitlens.assess(simulated(), bundle=LAB_BUNDLE, options=ReadOptions(device="pedar")).device_validated


def test_a_first_format_bundle_of_the_physionet_people_knows_only_their_insole():
    manifest = load_bundle(LAB_BUNDLE).manifest
    training = manifest.training.model_copy(update={"subjects": ["GaCo01", "JuPt03", "S1"]})
    assert known_devices(manifest.model_copy(update={"training": training})) == ["physionet"]


def test_a_bundle_of_named_plain_tables_also_knows_them_unnamed():
    assert devices_of([on_another_insole("ours")]) == ["ours", "unknown"]
    assert devices_of([gaitlens.read(simulated())]) == ["physionet"]
