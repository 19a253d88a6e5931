"""Strides -> the features of the catalogue. None changes when left and right are swapped."""

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.reading.recording import SENSOR_PLACES
from gaitlens.signals.catalogue import FEATURES
from gaitlens.signals.walk import Walk

STANCE_POINTS = 24
_STANCE_PCT = 100 * (np.arange(STANCE_POINTS, dtype=np.float32) + 0.5) / STANCE_POINTS
_OUTWARD_PCT, _FORWARD_PCT = 100 * np.array([place[1:] for place in SENSOR_PLACES], dtype=np.float32).T
_ZONES = np.repeat(np.eye(3, dtype=np.float32), (3, 2, 3), axis=1)
# Keeps ratios finite where a foot is all but unloaded or perfectly regular.
_LEAST_FORCE_BW = 0.01
_LEAST_CV_PCT = 0.01


def compute_features(walk: Walk) -> dict[str, float]:
    """Every feature of the walk's layout. Each foot needs at least two steady strides."""
    feet = [_measure_strides(walk, foot) for foot in (0, 1)]
    means = np.stack([measures.mean(axis=1) for measures in feet])
    deviations = np.stack([measures.std(axis=1, ddof=1) for measures in feet])
    summary = np.c_[means.mean(axis=0), deviations.mean(axis=0), np.abs(means[0] - means[1])].ravel()
    stride_cv_pct, swing_cv_pct = np.maximum(100 * deviations[:, :2] / means[:, :2], _LEAST_CV_PCT).T
    short, long = np.argsort(means[:, 1])
    whole_walk = [
        means[short, 1],
        means[long, 1],
        100 * np.log(means[long, 1] / means[short, 1]),
        swing_cv_pct[short],
        swing_cv_pct[long],
        100 * abs(np.log(swing_cv_pct[0] / swing_cv_pct[1])),
        swing_cv_pct.mean(),
        stride_cv_pct.mean(),
    ]
    values = np.r_[whole_walk, np.delete(summary, 2)].tolist()
    return {feature.name: value for feature, value in zip(FEATURES[walk.layout], values, strict=True)}


def _measure_strides(walk: Walk, foot: int) -> Floats:
    """(measures, strides), in the catalogue's order."""
    strides = walk.strides[foot]
    stance_s = strides.toe_off_s - strides.strike_s
    sensors = walk.stances_bw(foot, STANCE_POINTS)
    total = np.maximum(sensors.sum(axis=0), _LEAST_FORCE_BW)
    first_peak, valley, second_peak = total[:10].max(axis=0), total[10:14].mean(axis=0), total[14:].max(axis=0)
    slope = np.diff(total, axis=0) * STANCE_POINTS / stance_s
    measures = [
        strides.stride_time_s,
        strides.swing_time_s,
        100 * strides.swing_time_s / strides.stride_time_s,
        stance_s,
        first_peak,
        second_peak,
        valley,
        (first_peak + second_peak) / 2 - valley,
        slope[:9].max(axis=0),
        -slope[14:].min(axis=0),
        _STANCE_PCT @ total / total.sum(axis=0),
    ]
    if walk.layout == "sensors16":
        measures += _measure_sole(sensors, total)
    return np.vstack(measures)


def _measure_sole(sensors: Floats, total: Floats) -> list[Floats]:
    forward = np.tensordot(_FORWARD_PCT, sensors, 1) / total
    outward = np.tensordot(_OUTWARD_PCT, sensors, 1) / total
    advance = np.diff(forward, axis=0)
    return [
        100 * sensors.sum(axis=1) / total.sum(axis=0),
        np.tensordot(_ZONES, sensors, 1).max(axis=1),
        forward.reshape(6, 4, -1).mean(axis=1),
        outward.reshape(6, 4, -1).mean(axis=1),
        forward[0],
        forward[-1],
        np.ptp(forward, axis=0),
        np.ptp(outward, axis=0),
        np.maximum(-advance, 0).sum(axis=0),
        advance.max(axis=0),
    ]
