"""Tracks with their own clocks, rates and holes -> one even clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gaitlens.arrays import Floats, Ints, Mask
from gaitlens.errors import RefusalError
from gaitlens.reading.jitter import remove_jitter
from gaitlens.reading.stamps import Notes, put_in_order

LONGEST_RECORDING_S = 3600
SHORTEST_RECORDING_S = 1.0
LONGEST_BRIDGE_S = 0.1
# Device clocks run a little fast or slow, and times are printed rounded.
RATE_TOLERANCE = 0.02
LARGEST_VALUE = 1e15
_MOST_RECORDINGS = 10


@dataclass(frozen=True)
class Track:
    """Channels (channels, samples) that share the clock `time_s`. NaN marks a missing value."""

    time_s: Floats
    values: Floats


@dataclass(frozen=True)
class CommonClock:
    values: list[Floats]
    gap: Mask
    source_rate_hz: float
    notes: list[tuple[str, str]]


@dataclass(frozen=True)
class _Clock:
    time_s: Floats
    step_s: float
    order: Ints | None  # of the rows, where they had to be sorted
    notes: Notes


def clock_from_rate(time_s: Floats | None, sample_rate_hz: float | None, samples: int) -> Floats:
    """The times of the samples, from the file's own clock or else a stated rate."""
    if sample_rate_hz is not None and not 0.001 < sample_rate_hz < 1e9:
        raise RefusalError("bad_sample_rate", "The sample rate must be a positive number of samples a second.")
    if time_s is None:
        if sample_rate_hz is None:
            raise RefusalError(
                "missing_sample_rate",
                "There is no time column, so the sample rate is unknown. "
                "Give it with --sample-rate (sample_rate_hz over HTTP and in Python).",
            )
        return np.arange(samples) / sample_rate_hz
    return time_s


def usual_step(time: Floats) -> float:
    """The mean step between samples, leaving out gaps; 0 where time does not advance."""
    steps = np.diff(time[np.abs(time) < 1e30])
    if len(steps) and 0 < steps.max() < 1.75 * steps.min():
        return float(steps.mean())  # no gap and no repeat, as in most files
    rising = np.sort(steps[steps > 0])
    if len(rising) == 0:
        return 0.0
    middle = rising[len(rising) // 2]
    usual, near = (steps > 0) & (steps < 1.75 * middle), (steps >= 0) & (steps < 2.5 * middle)
    # A few double steps are lost samples. Many of them, or repeats that they do not make up for, mean that
    # the times were printed with too few decimals, which a mean over all of them undoes.
    if usual.mean() < 0.9 or steps[near].mean() < 0.998 * steps[usual].mean():
        usual = near
    return float(steps[usual].mean())


def to_common_clock(
    tracks: Sequence[Track],
    names: Sequence[str],
    rate_hz: float,
    rate_range_hz: tuple[float, float],
    stated_rate_hz: float | None = None,
) -> CommonClock:
    """Resample the stretch that all tracks cover to `rate_hz`. A stated rate overrides times that disagree."""
    cleaned, clock_notes = [], dict[str, str]()
    clock, stamps_s = None, None
    for track, name in zip(tracks, names, strict=True):
        track, whole = _stamped_rows(track, name)
        if clock is None or track.time_s is not stamps_s:  # the feet mostly share one clock
            clock, stamps_s = _mend_clock(track.time_s, stated_rate_hz), track.time_s
        clock_notes = dict(clock.notes) | clock_notes
        values = track.values if clock.order is None else track.values[:, clock.order]
        present = slice(None) if whole else _present(values)
        cleaned.append((Track(clock.time_s[present], values[:, present]), clock.step_s))
        _check_extent(cleaned[-1][0].time_s, clock.step_s, name, rate_range_hz)
    start_s = max(track.time_s[0] for track, _ in cleaned)
    span_s = min(track.time_s[-1] for track, _ in cleaned) - start_s
    if span_s < SHORTEST_RECORDING_S:
        raise RefusalError(
            "too_short",
            f"The recording holds {max(span_s, 0):.2f} s with every signal present. "
            "If the file was cut short, export it again; otherwise record a longer walk.",
        )
    values, holes = [], []
    for track, step_s in cleaned:
        values.append(_resample(track, step_s, start_s, span_s, rate_hz))
        after = np.flatnonzero(np.diff(track.time_s) > 1.75 * step_s)
        holes.append(np.c_[track.time_s[after], track.time_s[after + 1]] - start_s)
    samples = min(part.shape[1] for part in values)
    source_step_s = max(step_s for _, step_s in cleaned)
    gap, notes = _mark_gaps(np.concatenate(holes), source_step_s, samples, rate_hz)
    source_rate_hz = float(f"{1 / source_step_s:.3g}")
    return CommonClock([part[:, :samples] for part in values], gap, source_rate_hz, [*clock_notes.items(), *notes])


def _stamped_rows(track: Track, name: str) -> tuple[Track, bool]:
    """The rows that belong on this track's clock, and whether none of them lacks a value."""
    time_s, values = track.time_s, track.values
    whole = all(
        -LARGEST_VALUE < each.min(initial=0) <= each.max(initial=0) < LARGEST_VALUE for each in (time_s, values)
    )
    if not whole:
        stamped, present = np.abs(time_s) < LARGEST_VALUE, _present(values)
        if len(time_s) > 1 and not (stamped & present).any():
            raise RefusalError(
                "missing_signal", f"No row has all the {name} values. Check that every sensor was recording."
            )
        # A lost sample still has its place on the clock, unless such rows are so many that they are the other foot's.
        rows = stamped if present.mean() > 0.8 else stamped & present
        track = Track(time_s[rows], values[:, rows])
    if len(track.time_s) < 2:
        raise RefusalError("too_short", f"The {name} signal holds fewer than two samples. Export the whole walk.")
    return track, whole


def _present(values: Floats) -> Mask:
    present: Mask = (np.abs(values) < LARGEST_VALUE).all(axis=0)
    return present


def _mend_clock(stamps_s: Floats, stated_rate_hz: float | None) -> _Clock:
    try:
        clock = _read_clock(stamps_s)
    except RefusalError:
        # A few restarts are as many recordings, which no rate makes one walk.
        if stated_rate_hz is None or 0 < np.count_nonzero(np.diff(stamps_s) < 0) <= _MOST_RECORDINGS:
            raise
        clock = None
    if stated_rate_hz is None or (clock and abs(clock.step_s * stated_rate_hz - 1) <= RATE_TOLERANCE):
        assert clock
        return clock
    said = f", which says {1 / clock.step_s:.4g} Hz" if clock else ""
    note = ("time_overridden", f"The sample rate given, {stated_rate_hz:g} Hz, overrides the time column{said}.")
    # A clock that is regular, though of the wrong scale, still shows where samples are missing.
    if clock and np.mean(np.abs(np.diff(clock.time_s) / clock.step_s - 1) < 0.1) > 0.95:
        time_s = clock.time_s / (clock.step_s * stated_rate_hz)
        return _Clock(time_s, 1 / stated_rate_hz, clock.order, [*clock.notes, note])
    return _Clock(np.arange(len(stamps_s)) / stated_rate_hz, 1 / stated_rate_hz, None, [note])


def _read_clock(stamps_s: Floats) -> _Clock:
    time_s, order, notes = put_in_order(stamps_s)
    steps_s = np.diff(time_s)
    if steps_s.min() < 0 or steps_s.max() == 0:
        raise RefusalError(
            "bad_time",
            f"Time does not run forward at sample {np.argmin(steps_s) + 2}. Put one walk in each file, in order of "
            "time. If the time column is wrong, override it with --sample-rate.",
        )
    if steps_s.max() >= 1.75 * steps_s.min():
        time_s, packet_notes = remove_jitter(time_s)
        notes += packet_notes
    step_s = usual_step(time_s)
    return _Clock(_even_out(time_s, step_s), step_s, order, notes)


def _check_extent(time_s: Floats, step_s: float, name: str, rate_range_hz: tuple[float, float]) -> None:
    if len(time_s) < 2:
        raise RefusalError("too_short", f"The {name} signal holds fewer than two samples. Export the whole walk.")
    lowest_hz, highest_hz = rate_range_hz
    if not lowest_hz * (1 - RATE_TOLERANCE) <= 1 / step_s <= highest_hz * (1 + RATE_TOLERANCE):
        raise RefusalError(
            "bad_sample_rate",
            f"The sample rate comes out as {1 / step_s:.4g} Hz; {lowest_hz:g} to {highest_hz:g} Hz is needed. "
            "Check the time column's unit (--time-unit) or the rate given (--sample-rate).",
        )
    if time_s[-1] - time_s[0] > LONGEST_RECORDING_S + 1:
        raise RefusalError("too_long", "The recording is longer than one hour. Cut it into single walks.", 413)
    if len(time_s) * step_s < 0.1 * (time_s[-1] - time_s[0]):
        raise RefusalError("missing_signal", f"Over 90% of the {name} signal is missing. Put one walk in each file.")


def _even_out(time_s: Floats, step_s: float) -> Floats:
    """Undo rounded or repeated time stamps where the device plainly sampled evenly."""
    steps_s = np.diff(time_s)
    even_s = np.linspace(time_s[0], time_s[-1], len(time_s))
    tick_s = steps_s[steps_s > 0].min()
    repeats = steps_s.min() == 0
    rounded = repeats or steps_s.max() < 1.75 * step_s or steps_s.max() < 2.01 * tick_s < 1.9 * step_s
    if rounded and np.abs(time_s - even_s).max() <= (max(tick_s, step_s) if repeats else step_s / 2):
        # A clock that is off by parts in ten thousand gives the same result as the nominal rate.
        rate_hz = (len(time_s) - 1) / (time_s[-1] - time_s[0])
        return (
            time_s[0] + np.arange(len(time_s)) / round(rate_hz) if abs(round(rate_hz) / rate_hz - 1) < 2e-4 else even_s
        )
    return time_s


def _resample(track: Track, step_s: float, start_s: float, span_s: float, rate_hz: float) -> Floats:
    # First onto an even clock near the source's own rate, then through an anti-aliasing filter.
    ratio = Fraction(1 / (step_s * rate_hz)).limit_denominator(50)
    even_hz = float(ratio) * rate_hz
    count = int(span_s * even_hz + 0.5) + 1
    clock_s = start_s + np.arange(count) / even_hz
    if count == len(track.time_s) and np.abs(clock_s - track.time_s).max() < step_s / 2:
        # Sample for sample the same clock, give or take drift: interpolating would only blur.
        even = track.values
    else:
        count = int(span_s * even_hz + 1e-6) + 1
        even = np.stack([np.interp(clock_s[:count], track.time_s, channel) for channel in track.values])
    if ratio == 1:
        return even
    from scipy.signal import resample_poly  # slow to import, and most files never need it

    # The filter's gain is not exactly flat, so an offset would come out as ripple.
    floor = even.min(axis=1, keepdims=True)
    resampled: Floats = floor + resample_poly(even - floor, ratio.denominator, ratio.numerator, axis=1, padtype="edge")
    return resampled


def _mark_gaps(holes_s: Floats, step_s: float, samples: int, rate_hz: float) -> tuple[Mask, list[tuple[str, str]]]:
    gap = np.zeros(samples, dtype=bool)
    if len(holes_s) == 0:
        return gap, []
    holes_s = np.unique(holes_s[(holes_s[:, 1] > 0) & (holes_s[:, 0] < (samples - 1) / rate_hz)], axis=0)
    long = holes_s[:, 1] - holes_s[:, 0] - step_s > LONGEST_BRIDGE_S + 1e-6
    for from_s, to_s in holes_s[long]:
        gap[max(int(from_s * rate_hz) + 1, 0) : int(np.ceil(to_s * rate_hz))] = True
    notes = []
    if (~long).any():
        text = f"Gaps of up to {LONGEST_BRIDGE_S} s were bridged with straight lines ({(~long).sum()} in all)."
        notes.append(("gaps_bridged", text))
    return gap, notes + note_long_gaps(gap, rate_hz)


def note_long_gaps(gap: Mask, rate_hz: float) -> list[tuple[str, str]]:
    count = np.count_nonzero(gap & ~np.r_[False, gap[:-1]])
    text = f"Long gaps hide {gap.sum() / rate_hz:.1f} s ({count} in all). Nothing is measured across them."
    return [("long_gaps", text)] if count else []
