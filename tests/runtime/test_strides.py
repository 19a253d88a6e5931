import io

import numpy as np
import pandas as pd
import pytest

import gaitlens
from gaitlens import ReadOptions, RefusalError
from gaitlens.runtime.gait import Gait
from gaitlens.runtime.strides import STRIDE_COLUMNS, as_csv, as_parquet
from gaitlens.signals.measures import GAIT_MEASURES
from gaitlens.signals.strides import REASONS
from tests.support import ROOT, feet, recording, simulated


def test_the_used_rows_reproduce_every_measure_of_gait(patient_file):
    gait, rows = gaitlens.assess(patient_file, explain="none").gait, gaitlens.strides(patient_file).to_pandas()
    by_foot = rows[rows.used].drop(columns="reason").groupby("foot")
    means, cvs_pct = by_foot.mean(), 100 * by_foot.std() / by_foot.mean()
    phase_deg = by_foot.get_group(means.swing_time_s.idxmax()).phase_deg
    again = {
        **means.mean(),
        **{name.removesuffix("_s") + "_cv_pct": cv_pct for name, cv_pct in cvs_pct.mean().items()},
        "cadence_steps_per_min": 120 / means.stride_time_s.mean(),
        "swing_asymmetry_pct": 100 * np.log(means.swing_time_s.max() / means.swing_time_s.min()),
        "phase_coordination_index_pct": 100 * (phase_deg.std() / phase_deg.mean() + abs(phase_deg - 180).mean() / 180),
    }
    for foot, own in means.assign(double_support_pct=means.initial_double_support_pct).iterrows():
        again |= {f"_{foot}_".join(name.rsplit("_", 1)): value for name, value in own.items()}
    assert {name: again[name] for name in GAIT_MEASURES} == pytest.approx(gait.model_dump(include=set(GAIT_MEASURES)))
    assert (rows.used.sum(), (~rows.used).sum()) == (gait.strides, gait.strides_left_out)
    assert means.swing_time_s.idxmin() == gait.shorter_swing_foot


def test_each_row_is_in_order_and_says_why_it_was_left_out():
    left, right = feet()
    left[2000:2100] = np.nan
    rows = gaitlens.strides(recording(left, right)).to_pandas()
    assert rows.strike_s.is_monotonic_increasing
    assert (rows.reason.isna() == rows.used).all()
    assert set(rows.reason[(rows.strike_s < 21) & (rows.end_s > 20)]) == {"gap"}
    events = rows[rows.used][["strike_s", "other_toe_off_s", "other_strike_s", "toe_off_s", "end_s"]].dropna()
    assert len(events) > 40
    assert (np.diff(events) > 0).all()


def test_a_part_keeps_the_whole_recording_s_times_however_it_was_chosen():
    options = ReadOptions(from_s=10, to_s=30, device="lab")
    whole, part = gaitlens.strides(simulated()).to_pandas(), gaitlens.strides(simulated(), options=options)
    inside = whole[(whole.strike_s > 11) & (whole.end_s < 29)].strike_s.to_numpy()
    strikes_s = part.to_pandas().strike_s.to_numpy()
    assert 10 < strikes_s.min() < strikes_s.max() < 30
    assert np.abs(np.subtract.outer(inside, strikes_s)).min(axis=1).max() < 0.002
    for read_with in (None, options):
        assert gaitlens.strides(gaitlens.read(simulated(), read_with), options=options) == part


def test_csv_and_parquet_hold_the_data_frame():
    table = gaitlens.strides(simulated())
    pd.testing.assert_frame_equal(pd.read_csv(io.BytesIO(as_csv(table))), table.to_pandas())
    pd.testing.assert_frame_equal(pd.read_parquet(io.BytesIO(as_parquet(table))), table.to_pandas())


def test_a_recording_takes_no_right_file():
    with pytest.raises(RefusalError, match="both feet already"):
        gaitlens.strides(gaitlens.read(simulated()), right_file=simulated())


def test_the_manual_names_every_measure_column_and_reason():
    manual = (ROOT / "docs" / "measures.md").read_text()
    assert [name for name in (*Gait.model_fields, *STRIDE_COLUMNS, *REASONS) if f"`{name}`" not in manual] == []
