import gzip
import warnings

import c3d
import numpy as np
import pandas as pd
import pytest

import gaitlens
from gaitlens import ReadOptions, RefusalError, read
from gaitlens.signals.walk import find_walk
from tests.reading.formats import binary, csv, totals
from tests.reading.plates import as_c3d, plate_table
from tests.support import codes

Y_UP = [[1, 0, 0], [0, 0, 1], [0, -1, 0]]
Z_DOWN = [[0, 1, 0], [1, 0, 0], [0, 0, -1]]
BACK_TO_FRONT = [[-1, 0, 0], [0, -1, 0], [0, 0, 1]]


def assert_is_the_walk(found, *remarks, newtons=0.01):
    np.testing.assert_allclose(found.force[:, 0].T, totals()[["left", "right"]], atol=newtons)
    assert {remark.code for remark in found.remarks} == set(remarks)


def mot(frame):
    return f"PRIVATE\nversion=1\nnRows={len(frame)}\ninDegrees=yes\nendheader\n".encode() + csv(frame, sep="\t")


@pytest.mark.parametrize(
    "name",
    [
        "FP{n}_{a}",
        "Force.F{a}{n}",
        "FP{n}.For{A}",
        "F{n}{A}",
        "{n}:F{a}",
        "Plate {n} Force {A} [N]",
        "grf{n}_{a}",
        "Bertec{n}_F{a}",
        "Analog.F{a}{n}",
        "ExternalForce_{n}_v{a}",
    ],
)
@pytest.mark.parametrize("axes", [None, Y_UP])
def test_numbered_plates_are_read_with_their_sides_assumed(name, axes):
    found = read(csv(plate_table(name, axes=axes)))
    assert_is_the_walk(found, "sides_assumed")
    assert (found.format, found.layout) == ("force_plates", "total_force")


@pytest.mark.parametrize(
    ("name", "plates"),
    [
        ("{n} F{a}", ("Left", "Right")),
        ("F{a}_{n}", "LR"),
        ("{n} foot F{a}", ("Left", "Right")),
        ("ground_force_calcn_{n}_v{a}", "lr"),
        ("ground_force_{n}_v{a}", "lr"),
        ("{n}ground_force_v{a}", ("l_", "")),
        ("{n}ground_force_v{a}", ("", "R_")),
    ],
)
def test_names_tell_the_sides(name, plates):
    assert_is_the_walk(read(csv(plate_table(name, plates=plates, axes=Y_UP).iloc[:, ::-1])))


@pytest.mark.parametrize("plates", [(1, 2), (2, 1)])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("axes", [np.eye(3), Y_UP, Z_DOWN, BACK_TO_FRONT])
def test_centres_of_pressure_tell_the_sides(axes, sign, plates):
    found = read(csv(plate_table("FP{n}.For{A}", "FP{n}.Cop{A}", plates, axes, sign)))
    assert_is_the_walk(found, *["sign_turned"] * (sign * np.array(axes)[:, 2].sum() < 0).item())


def test_centres_of_pressure_from_each_plates_own_middle_tell_nothing():
    frame = plate_table("F{a}{n}", "COP{a}{n}")
    assert_is_the_walk(read(csv(frame.assign(COPy1=frame.COPy1 - 0.25, COPy2=frame.COPy2 + 0.25))), "sides_assumed")


def test_opensim_however_it_is_saved():
    frame = plate_table("{n}ground_force_v{a}", "{n}ground_force_p{a}", ("", "1_"), Y_UP)
    content = mot(frame)
    for saved in (content, gzip.compress(content), content.replace(b"\n", b"\t\r\n").decode().encode("utf-16")):
        assert_is_the_walk(read(saved))
        assert read(saved).format == "opensim"
    assert_is_the_walk(read(binary(frame[:2000], "parquet")))
    # Without centres of pressure, the names with a number are the left foot's, as in OpenSim's examples.
    assert_is_the_walk(read(mot(plate_table("{n}ground_force_v{a}", None, ("1_", ""), Y_UP))), "sides_assumed")


def test_a_nexus_export_gives_its_rate_and_sides_above_the_names():
    frame = plate_table("{n}{a}", plates="ba", sign=-1).assign(time=np.arange(2000) // 10)
    frame.insert(1, "sub", np.arange(2000) % 10)
    head = (
        "Devices\n100\n,,Right belt - Force,,,Left belt - Force,,\nFrame,Sub Frame,Fx,Fy,Fz,Fx,Fy,Fz\n,,N,N,N,N,N,N\n"
    )
    assert_is_the_walk(read(head.encode() + csv(frame, header=False)), "sign_turned")


def test_idle_plates_are_passed_over_and_more_than_two_must_be_named():
    frame = plate_table("FP{n}_{a}", plates=(2, 3)).assign(FP1_z=np.random.default_rng(0).normal(0, 3, 2000))
    assert_is_the_walk(read(csv(frame)), "sides_assumed")
    halves = csv(frame.assign(FP1_z=frame.FP2_z / 2, FP2_z=frame.FP2_z / 2))
    with pytest.raises(RefusalError, match="3 force plates"):
        read(halves)
    assert_is_the_walk(read(halves, ReadOptions(left_column="FP1_z,FP2_z", right_column="FP3_z")))


@pytest.mark.parametrize("left_plate", [0, 1])
@pytest.mark.parametrize(
    ("kind", "options"), [(2, {"shear": False}), (3, {"markers": False}), (4, {}), (1, {"markers": False})]
)
def test_c3d_plates_of_each_type_take_their_sides_from_markers_or_braking(kind, options, left_plate):
    found = read(as_c3d(kind, left_plate, repeats=1, **options))
    assert_is_the_walk(found, newtons=0.1)
    assert found.format == "c3d"


def test_a_c3d_may_be_fast_and_may_tell_no_sides():
    found = read(as_c3d(2, markers=False, shear=False, repeats=24))
    assert (found.sample_rate_hz, [remark.code for remark in found.remarks]) == (2400, ["sides_assumed"])


@pytest.mark.parametrize("kept", [300, 700, 50_000])
def test_a_c3d_that_is_cut_short_is_refused(kept):
    with pytest.raises(RefusalError, match="C3D file is cut short"):
        read(as_c3d(2)[:kept])


@pytest.mark.parametrize("passes", [1, 8])
@pytest.mark.parametrize("names", [["time", "left", "right"], ["time", "Fz1", "Fz2"]])
def test_single_steps_over_ground_are_too_few_strides(names, passes):
    time_s = np.arange(500 * passes) / 100
    steps = [700 * np.interp(time_s % 5 - at_s, [0, 0.1, 0.6, 0.7], [0, 1, 1, 0]) for at_s in (2, 2.55)]
    with pytest.raises(RefusalError, match="too few strides: the forces show single steps"):
        gaitlens.assess(csv(pd.DataFrame(dict(zip(names, [time_s, *steps], strict=True)))))


def test_one_column_a_foot_may_have_any_axis():
    assert_is_the_walk(read(csv(totals(), header=["time", "LFy", "RFy"])))


def test_one_plate_under_both_feet_is_not_taken_for_single_steps():
    with pytest.raises(RefusalError, match="carries both feet"):
        read(csv(pd.DataFrame({"time": totals().time, "Fz": -totals().left - totals().right})))


@pytest.mark.parametrize("name", ["overground.c3d", "overground.mot"])
def test_real_overground_trials_are_too_few_strides(data, name):
    with pytest.raises(RefusalError, match="too few strides: the forces show single steps"):
        gaitlens.assess(data / "labs" / name)


def test_a_real_treadmill_agrees_with_its_own_markers(data):
    """A heel is furthest ahead of the pelvis at its strike, and a toe furthest behind as it leaves (Zeni, 2008)."""
    from scipy.signal import find_peaks

    path = data / "labs" / "treadmill_no_events.c3d"
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        reader = c3d.Reader(file)
        points = np.array([frame[1][:, 1] for frame in reader.read_frames()]).T
        along = dict(zip((label.strip() for label in reader.point_labels), points, strict=True))
    ahead = np.sign(np.mean(along["LTOE"] - along["LHEE"]))
    for side, strides in zip("LR", find_walk(read(path)).strides, strict=True):
        heel, toe = (ahead * (along[side + part] - (along["LPSIS"] + along["RPSIS"]) / 2) for part in ("HEE", "TOE"))
        strikes_s, toe_offs_s = (find_peaks(each, prominence=200)[0] / 100 for each in (heel, -toe))
        start_s, off_s, end_s = (
            marked_s[np.abs(marked_s - ours_s[:, None]).argmin(axis=1)]
            for marked_s, ours_s in (
                (strikes_s, strides.strike_s),
                (toe_offs_s, strides.toe_off_s),
                (strikes_s, strides.end_s),
            )
        )
        assert strides.strike_s == pytest.approx(start_s, abs=0.06)
        assert strides.stride_time_s.mean() == pytest.approx((end_s - start_s).mean(), abs=0.015)
        assert strides.toe_off_s == pytest.approx(off_s, abs=0.04)
        # The heel stops moving forward some 35 ms before its belt is loaded.
        assert strides.swing_time_s.mean() == pytest.approx((end_s - off_s).mean(), abs=0.05)
    assert "crossover" in codes(gaitlens.assess(path))
