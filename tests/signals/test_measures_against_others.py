"""The standard measures beside other people's own figures. With -s these print what docs/measures.md states."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest

import gaitlens


def test_double_support_agrees_with_the_gaitndd_stride_tables(data, tmp_path):
    archive = zipfile.ZipFile(data / "gaitndd.zip")
    records = [name.removesuffix(".ts") for name in archive.namelist() if name.endswith(".ts")]
    differences = {}
    for record in records:
        header, *_ = (archive.extract(f"{record}.{part}", tmp_path) for part in ("hea", "let", "rit"))
        # The tables start at second 20 and keep the turns, so their median stands for steady walking.
        theirs_pct = np.median(np.loadtxt(io.BytesIO(archive.read(f"{record}.ts")))[:, 12])
        try:
            ours_pct = gaitlens.strides(header, options=gaitlens.ReadOptions(from_s=20)).gait.double_support_pct
        except gaitlens.RefusalError:
            ours_pct = None
        differences[record] = np.inf if ours_pct is None else ours_pct - theirs_pct
    sizes = np.abs(list(differences.values()))
    print(f"\n{len(records)} records: median {np.median(sizes):.2f} points apart; {np.sum(sizes <= 2)} within 2")
    print("Over 5 apart:", {name: round(float(points), 1) for name, points in differences.items() if abs(points) > 5})
    assert len(records) > 30
    assert np.median(sizes) <= 2


@pytest.mark.parametrize("time", ["10_21_14", "10_22_31"])
def test_the_measures_agree_with_moticon_s_reports(data, time):
    folder = data / "insoles" / "moticon"
    workbook = openpyxl.load_workbook(folder / f"gait_report_230927_{time}.xlsx")
    filled = ([cell for cell in row if cell is not None] for row in workbook["Report Data"].values)
    report = {cells[0]: cells[1] for cells in filled if len(cells) > 1}
    table = gaitlens.strides(folder / f"230927_{time.replace('_', '')}.txt")
    for name, row in (
        ("double_support_pct", "Mean fraction of double support (%)"),
        ("stance_left_pct", "Mean fraction of stance phase (left) (%)"),
        ("stance_right_pct", "Mean fraction of stance phase (right) (%)"),
    ):
        print(f"\n{time} {name}: ours {getattr(table.gait, name):.1f}, theirs {report[row]:.1f}", end="")
        assert getattr(table.gait, name) == pytest.approx(report[row], abs=2), name

    # Moticon's mean step time takes in the slow first and last steps, so steps are compared one by one.
    strikes_s = [[row[1] for row in workbook[f"{foot} Steps"].values][1:] for foot in ("Left", "Right")]
    theirs_s = np.diff(np.sort(np.concatenate(strikes_s)))[1:]
    steps = zip(table.strides, theirs_s, strict=False)
    errors_s = [abs(stride.step_time_s - step_s) for stride, step_s in steps if stride.used and stride.step_time_s]
    print(f"\n{time}: {len(errors_s)} steps, at most {1000 * max(errors_s):.0f} ms apart")
    assert len(errors_s) >= 5
    assert max(errors_s) < 0.03
