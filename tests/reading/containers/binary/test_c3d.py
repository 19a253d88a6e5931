import io
import warnings

import c3d
import numpy as np
import pytest

from gaitlens import ReadOptions, RefusalError, read
from gaitlens.reading.containers.binary.c3d import C3dFile
from tests.reading.containers.binary.c3d_writer import c3d_bytes, two_plates
from tests.reading.formats import totals

NO_PLATES = {"FORCE_PLATFORM:USED": 0}
QUIRKS = {
    "none": {},
    "floats": {"floats": True},
    "big-endian": {"order": ">"},
    "big-endian floats": {"order": ">", "floats": True},
    "rates nearly in ratio": {"each": 2, "changed": {"POINT:RATE": 50.001}},
    "an NTSC rate": {"each": 5, "changed": {"POINT:RATE": 19.98, "ANALOG:RATE": 99.9999}},
    "the header counts channels": {"each": 2, "header": {"words": 12}},
    "cropped after frame 65,535": {
        "header": {"first": 65535, "last": 65535},
        "changed": {"TRIAL:ACTUAL_START_FIELD": [4465, 1], "TRIAL:ACTUAL_END_FIELD": [6464, 1]},
    },
    "a repeated parameter": {"changed": {"PROCESSING:MASS": 70.0, "PROCESSING:mass": 70.0}},
    "a plate that was not exported": {
        "changed": {
            "FORCE_PLATFORM:USED": 3,
            "FORCE_PLATFORM:TYPE": [2, 2, 2],
            "FORCE_PLATFORM:CHANNEL": np.arange(1, 19).reshape(3, 6),
        }
    },
    "unsigned": {"zero": 32768, "changed": {"ANALOG:FORMAT": "UNSIGNED"}},
    "unsigned and unmarked": {"zero": 32767},
    "a signed offset": {"zero": 2048},
    "no count of frames": {"changed": {"POINT:FRAMES": 0}},
    "a long tail": {"tail": bytes(4000)},
}


def assert_holds_the_walk(recording, repeats=1):
    expected = np.tile(totals()[["left", "right"]].to_numpy().T, repeats)
    np.testing.assert_allclose(recording.force[:, 0], expected, atol=1.5)


@pytest.mark.parametrize("name", QUIRKS)
def test_a_file_that_is_intact_is_read_whatever_its_writer_does(name):
    assert_holds_the_walk(read(c3d_bytes(two_plates(), **QUIRKS[name])))


@pytest.mark.parametrize(
    "told",
    [
        {"header": {"last": 65535}, "changed": {"POINT:FRAMES": 65535}},
        {"header": {"last": 68_000 % 2**16}},
        {"header": {"last": 65535}, "changed": {"POINT:FRAMES": 65535, "POINT:LONG_FRAMES": 68_000.0}},
    ],
)
def test_frames_past_65535_are_read(told):
    assert_holds_the_walk(read(c3d_bytes(np.tile(two_plates(), 34), **told)), 34)


def test_a_long_file_that_states_its_length_and_is_cut_short_is_refused():
    content = c3d_bytes(np.tile(two_plates(), 40), header={"last": 65535}, changed={"POINT:LONG_FRAMES": 80_000.0})
    with pytest.raises(RefusalError, match="cut short"):
        read(content[:-100_000])


def test_a_missing_matrix_is_named_and_the_cure_works():
    content = c3d_bytes(two_plates(), changed={"FORCE_PLATFORM:TYPE": [4, 4]})
    with pytest.raises(RefusalError, match=r"CAL_MATRIX.*are 1 to 6"):
        read(content)
    assert read(content, ReadOptions(left_column="3", right_column="9")).duration_s == 20


def test_channels_of_no_plate_are_read_only_if_they_are_feet():
    emg = np.random.default_rng(0).normal(0, 50, (4, 2000))
    with pytest.raises(RefusalError, match="no force plates"):
        read(c3d_bytes(emg, changed=NO_PLATES | {"ANALOG:LABELS": ["L_TA", "R_TA", "L_GM", "R_GM"]}))
    feet = totals()[["left", "right"]].to_numpy().T
    assert_holds_the_walk(read(c3d_bytes(feet, changed=NO_PLATES | {"ANALOG:LABELS": ["Left", "Right"]})))


@pytest.mark.parametrize("name", ["overground.c3d", "treadmill_no_events.c3d"])
def test_real_files_give_what_another_reader_does(data, name):
    """The first is in DEC's floats."""
    content = (data / "labs" / name).read_bytes()
    with warnings.catch_warnings(action="ignore"):
        reader = c3d.Reader(io.BytesIO(content))
        _, points, analog = zip(*reader.read_frames(), strict=True)
    file, points = C3dFile(content), np.transpose(points, (1, 2, 0))
    assert file.rate_hz == reader.analog_rate
    assert file.texts("ANALOG:LABELS") == [label.strip() for label in reader.analog_labels]
    np.testing.assert_allclose([file.channel(i) for i in range(file.channels)], np.hstack(analog), 1e-6, 1e-9)
    expected = np.where(points[:, 3:4] >= 0, points[:, :3], np.nan)
    np.testing.assert_allclose(file.markers(list(range(file.points)), 10_000), expected, 1e-6)
