"""Checks that a recording is two feet walking on working sensors."""

import numpy as np

from gaitlens.errors import RefusalError
from gaitlens.reading.recording import FEET, RATE_HZ, SENSOR_PLACES, Recording, Remark
from gaitlens.signals.walk import Walk

LEAST_STRIDES_TO_MEASURE = 2  # for each foot
LEAST_STRIDES_TO_CLASSIFY = 6  # for each foot
SHORT_WALK_STRIDES = 40  # both feet together, about 25 s
# In the PhysioNet walks strides take 0.88 to 1.89 s, and swings 0.31 to 0.54 s.
STRIDE_RANGE_S = (0.75, 2.1)
SWING_RANGE_S = (0.28, 0.62)
# There the faintest sensor ranges over 0.011 body weights, and none rests at its top for over 1.3% of the time.
DEAD_RANGE_BW = 0.004
SATURATED_SHARE = 0.025
# A sensor fainter than this may well fall silent for a while, or repeat its top value, with nothing wrong.
CLEAR_RANGE_BW = 0.08
_BLOCK_S = 10


def require_walking(walk: Walk) -> None:
    """Refuse a recording that has no strides to measure, with the likeliest cause."""
    spread = walk.total_bw.std(axis=1)
    if spread.min() < 0.1 * spread.max():
        foot = FEET[int(spread.argmin())]
        raise RefusalError(
            "missing_foot", f"The {foot} foot's force hardly changes. Check that insole and record again."
        )
    if spread.min() > 0 and _correlation(*walk.total_bw) > 0.98 and spread.min() > 0.2 * walk.total_bw.max():
        raise RefusalError(
            "same_foot_twice",
            "Left and right rise and fall together, as if one foot were given twice. Check the columns.",
        )
    if min(len(foot.used) for foot in walk.strides) < LEAST_STRIDES_TO_MEASURE:
        raise RefusalError(
            "no_walking",
            f"No steady walking was found in these {walk.gap.size / RATE_HZ:.0f} s: the feet do not take turns "
            "to carry the weight for several strides. It may be standing, a bench test, noise or a file cut short. "
            "Record at least 30 s of level walking.",
        )
    # Noise crosses every threshold sooner or later, but its feet do not share the load.
    if np.abs(np.diff(walk.total_bw)).mean() > 0.25 * spread.mean():
        raise RefusalError(
            "no_walking", "The forces change at random from sample to sample. Check the columns and sensors."
        )


def find_faults(recording: Recording, walk: Walk) -> list[Remark]:
    """Reasons why this walk can be measured but must not be classified."""
    faults = _timing_faults(walk) + _sensor_faults(recording, walk)
    fewest = min(len(foot.used) for foot in walk.strides)
    if fewest < LEAST_STRIDES_TO_CLASSIFY:
        message = (
            f"One foot has {fewest} steady strides, and {LEAST_STRIDES_TO_CLASSIFY} are needed to classify a walk. "
            "Record at least 30 s."
        )
        faults.append(Remark("too_few_strides", message))
    return faults


def find_cautions(walk: Walk) -> list[Remark]:
    if walk.stride_count >= SHORT_WALK_STRIDES:
        return []
    message = (
        f"The walk has {walk.stride_count} steady strides, so its variability is poorly known. Two minutes is best."
    )
    return [Remark("short_walk", message)]


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float((first - first.mean()) @ (second - second.mean()) / (len(first) * first.std() * second.std()))


def _timing_faults(walk: Walk) -> list[Remark]:
    stride_s = np.mean([foot.stride_time_s.mean() for foot in walk.strides])
    swing_s = np.mean([foot.swing_time_s.mean() for foot in walk.strides])
    if swing_s > 0.5 * stride_s:
        return [Remark("running", "Both feet are off the ground at once, as in running. Record an ordinary walk.")]
    if STRIDE_RANGE_S[0] <= stride_s <= STRIDE_RANGE_S[1] and SWING_RANGE_S[0] <= swing_s <= SWING_RANGE_S[1]:
        return []
    message = (
        f"Strides of {stride_s:.2f} s with swings of {swing_s:.2f} s are outside the walking that the models know. "
        "Check the sample rate and the time column."
    )
    return [Remark("implausible_timing", message)]


def _sensor_faults(recording: Recording, walk: Walk) -> list[Remark]:
    first, last = (int(RATE_HZ * time_s) for time_s in (walk.strides[0].strike_s[0], walk.strides[0].end_s[-1]))
    force = recording.force[..., first:last]
    starts = np.arange(max(force.shape[2] // (_BLOCK_S * RATE_HZ), 1)) * _BLOCK_S * RATE_HZ
    tops, bottoms = np.maximum.reduceat(force, starts, axis=2), np.minimum.reduceat(force, starts, axis=2)
    block_ranges_bw = (tops - bottoms) / walk.body_weight
    range_bw = block_ranges_bw.max(axis=2)
    # A sensor can also fail partway, so each block with a few strides in it is looked at by itself.
    strides = np.diff(np.searchsorted(walk.strides[0].strike_s * RATE_HZ, np.r_[first + starts, last]))
    silent = (block_ranges_bw[..., strides >= 4] < DEAD_RANGE_BW / 4).any(axis=2)
    dead = (range_bw < DEAD_RANGE_BW) | (silent & (range_bw > CLEAR_RANGE_BW))
    near_top = tops.max(axis=2) - 0.002 * range_bw * walk.body_weight
    at_top = np.count_nonzero(force >= near_top[..., None], axis=2) / force.shape[2]
    saturated = (at_top > SATURATED_SHARE) & (range_bw > CLEAR_RANGE_BW / 2) & ~dead
    faults = []
    for code, faulty, what in (
        ("dead_sensor", dead, "shows no force for all or part of the walk"),
        ("saturated_sensor", saturated, "is stuck at its maximum in many steps"),
    ):
        names = [
            f"{FEET[foot]} insole" if walk.layout == "total_force" else f"{FEET[foot]} {SENSOR_PLACES[sensor][0]}"
            for foot, sensor in np.argwhere(faulty)
        ]
        if names:
            faults.append(Remark(code, f"A sensor {what}: {', '.join(names)}. Check the insole and record again."))
    return faults
