import numpy as np
import pandas as pd
import pytest

from gaitlens import ReadOptions, Recording, RefusalError, read
from tests.reading.formats import binary, csv, moticon, totals
from tests.support import columns_of, recording


def in_steps(step, scale=1.013):
    frame = totals()
    frame[["left", "right"]] = ((scale * frame[["left", "right"]] / step).round() * step).round(2)
    return frame


def with_lost_samples(frame):
    frame.iloc[100::250, 1] = np.nan
    return frame.drop(range(700, 704))


SAVED = {
    "csv": csv,
    "xlsx": lambda frame: binary(frame[:600], "excel"),
    "single precision": lambda frame: binary(frame.astype("float32"), "parquet"),
    "three seconds": lambda frame: csv(frame[500:800]),
    "sign turned": lambda frame: csv(frame * [1, -1, -1]),
    "lost samples": lambda frame: csv(with_lost_samples(frame)),
    "filled in by its owner": lambda frame: csv(with_lost_samples(frame).interpolate()),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_physionet_insole_is_known_however_a_walk_is_saved(control_file, name):
    frame = pd.DataFrame(columns_of(control_file.read_bytes())[:3000, [0, 17, 18]], columns=["time", "left", "right"])
    assert read(SAVED[name](frame)).device == "physionet"


def test_sums_parts_and_arrays_keep_the_device(patient_file):
    whole = read(patient_file)
    summed = recording(*whole.force.astype(np.float32).sum(axis=1))
    assert {each.device for each in (whole, whole.totals_only(), whole.between(5, 9), summed)} == {"physionet"}


@pytest.mark.parametrize(
    ("frame", "device"),
    [
        (lambda: in_steps(0.11), "physionet"),
        *((lambda step=step: in_steps(step), "unknown") for step in (0.01, 0.1, 0.22, 0.55, 1, 1.1, 11)),
        (lambda: in_steps(0.11) * [0.5, 1, 1], "unknown"),
        (lambda: in_steps(0.11) * [1, 0.8, 1], "unknown"),
        (lambda: in_steps(0.11, scale=1 / 720), "unknown"),
        (
            lambda: totals().assign(left=lambda f: 0.11 * (f.left > 50), right=lambda f: 0.11 * (f.right > 50)),
            "unknown",
        ),
        (lambda: totals().assign(left=0, right=1.1), "unknown"),
    ],
)
def test_only_its_steps_at_its_rate_are_the_physionet_insole(frame, device):
    assert read(csv(frame())).device == device


def test_a_simulated_file_says_its_device_in_the_header():
    for mark, device in ((": a walk", "physionet"), (" for another device: a walk", "unknown")):
        found = read(f"# Simulated by GaitLens{mark}\n".encode() + csv(in_steps(0.01)))
        assert (found.device, found.remarks[0].code) == (device, "simulated")


def test_the_user_has_the_last_word():
    assert read(moticon()).device == "moticon"
    for given, device in (
        (" PhysioNet ", "physionet"),
        ("LOADSOL", "loadsol"),
        ("Lab B's", "Lab B's"),
        ("", "moticon"),
    ):
        assert read(moticon(), ReadOptions(device=given)).device == device
    assert Recording.from_arrays(totals().left, totals().right, sample_rate_hz=100, device="mat").device == "mat"


@pytest.mark.parametrize("name", ["x" * 65, "=1+1", "a\x1b[2J", "a\ud800"])
def test_a_name_that_is_no_name_is_refused(name):
    with pytest.raises(RefusalError, match="device's name"):
        read(csv(totals())).select(device=name)
