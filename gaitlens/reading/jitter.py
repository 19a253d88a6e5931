"""Time stamps that tell when a sample arrived, and not when it was taken."""

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.reading.stamps import Notes, rough_step

_LEAST_SAMPLES = 50
_SHORT_STEP = 0.7  # of the mean step
_BLOCK_S = 1.0
_NEIGHBOURS = 9


def remove_jitter(time_s: Floats) -> tuple[Floats, Notes]:
    """The even clock behind rising stamps, with its true gaps; the stamps themselves where they do not jitter."""
    steps_s, step_s = np.diff(time_s), rough_step(time_s)
    short = steps_s < _SHORT_STEP * step_s
    if len(time_s) < _LEAST_SAMPLES or not short.any() or _is_exact(steps_s, step_s):
        return time_s, []
    in_packets = np.mean(steps_s < 0.5 * step_s) > 0.4
    index = np.arange(len(time_s), dtype=np.float64)
    step_s, late_s = _fit(index, time_s)
    if not _stays_level(late_s, step_s):
        index = _count_with_losses(time_s, rough_step(time_s))
        step_s, late_s = _fit(index, time_s)
    if _stays_level(late_s, step_s):
        rate_hz = 1 / step_s
        step_s = 1 / round(rate_hz) if abs(round(rate_hz) / rate_hz - 1) < 1e-3 else step_s
        even_s = time_s[0] + index * step_s
    elif in_packets:
        from scipy.ndimage import uniform_filter1d  # slow to import, and few files need it

        wander_s = uniform_filter1d(late_s, max(min(int(4 * _BLOCK_S / step_s), len(late_s)), 1), mode="reflect")
        even_s = np.maximum.accumulate(time_s[0] + index * step_s + wander_s - wander_s[0])
    else:
        return time_s, []  # the samples were really taken unevenly
    ticks_s = steps_s[steps_s > 0]
    only_rounded = np.mean(np.abs(ticks_s / ticks_s.min() - 1) < 0.01) > 0.95 and _is_decimal(ticks_s.min())
    if not in_packets or (only_rounded and steps_s.min() == 0):
        return even_s, []
    text = f"The samples were stamped in packets, on arrival. They were spaced evenly, at {1 / step_s:.3g} Hz."
    return even_s, [("packet_stamps", text)]


def _is_exact(steps_s: Floats, step_s: float) -> bool:
    """Whether the short steps are the true ones, of a good clock that lost many samples."""
    return bool(steps_s.min() > 0.45 * step_s and np.mean(steps_s < 1.05 * steps_s.min()) > 0.5)


def _is_decimal(tick_s: float) -> bool:
    return bool(abs(np.log10(tick_s) - round(np.log10(tick_s))) < 0.005)


def _fit(index: Floats, time_s: Floats) -> tuple[float, Floats]:
    """The step of the best straight clock, and how late each stamp is on it."""
    index, time_s = index - index.mean(), time_s - time_s.mean()
    step_s = float(index @ time_s / (index @ index)) if index.any() else 0.0
    return max(step_s, 1e-9), time_s - step_s * index


def _stays_level(late_s: Floats, step_s: float) -> bool:
    """Whether late stamps catch up again. After a lost sample they stay late."""
    length = int(np.clip(_BLOCK_S / step_s, 10, len(late_s) // 3))
    blocks = late_s[: len(late_s) // length * length].reshape(-1, length)
    spread_s = np.median(np.ptp(np.quantile(blocks, [0.05, 0.95], axis=1), axis=0))
    return bool(np.ptp(np.median(blocks, axis=1)) < max(0.6 * step_s, 0.5 * spread_s))


def _count_with_losses(time_s: Floats, step_s: float) -> Floats:
    """Each sample's number on the device's own clock."""
    from scipy.ndimage import median_filter

    # A packet's last sample is the one that waited least.
    lasts = np.flatnonzero(np.diff(time_s, append=np.inf) > 0.5 * step_s)
    index = np.arange(len(time_s), dtype=np.float64)
    if len(lasts) < 2 * _NEIGHBOURS:
        return index
    size = float(np.median(np.diff(lasts)))
    step_s = float(np.median(np.diff(time_s[lasts]) / np.diff(lasts)))
    counted = index
    for _ in range(3):
        late = median_filter(time_s[lasts] / step_s - lasts, _NEIGHBOURS, mode="nearest")
        # Less than half a packet is jitter. A fall is a repeated packet.
        lost = np.zeros(len(time_s))
        lost[lasts[:-1] + 1] = np.rint(np.diff(late) / size) * size
        counted = np.maximum.accumulate(index + np.cumsum(lost))
        step_s = _fit(counted, time_s)[0]
    return counted
