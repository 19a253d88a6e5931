"""Figures of the walk itself: its mean cycle, its trace, and its change between visits."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from gaitlens.reading.recording import FEET, RATE_HZ
from gaitlens.report.drawing import (
    AMBER,
    GREY,
    INK,
    PALE_GREY,
    PALE_TYPICAL,
    PARKINSONIAN,
    TYPICAL,
    Plot,
    Span,
    legend,
    padded,
)
from gaitlens.runtime.progress import Change
from gaitlens.signals.walk import CYCLE_POINTS, Walk

_CLOSE_UP_S = 20
# Beyond this the strides are too narrow for a line between them.
_PARTED_STRIDES_S = 200

CYCLE_LEGEND = legend(("This walk", "line", INK), ("Healthy range", "box", PALE_TYPICAL))
TRACE_LEGEND = legend(
    ("Left", "line", INK), ("Right", "dashes", AMBER), ("Stride used", "box", TYPICAL), ("Stride left out", "box", GREY)
)
VISITS_LEGEND = legend(
    ("Healthy range", "box", PALE_TYPICAL),
    ("Noise around the visit before", "box", GREY),
    ("Change beyond noise", "diamond", PARKINSONIAN),
)


def mean_cycles(walk: Walk, band_bw: Sequence[Sequence[float]]) -> dict[str, Markup]:
    """By foot, on one scale."""
    totals = walk.totals_only()
    cycles_bw = {name: totals.cycles_bw(foot)[0].mean(axis=1) for foot, name in enumerate(FEET)}
    top_bw = 1.05 * max(*band_bw[2], *(cycle.max() for cycle in cycles_bw.values()))
    cycle_pct, plots = np.arange(CYCLE_POINTS) + 0.5, {}
    for name, cycle_bw in cycles_bw.items():
        plot = Plot((0, 100), (0, top_bw), 170, above_px=6)
        plot.band(cycle_pct, band_bw[0], band_bw[2], PALE_TYPICAL)
        plot.line(cycle_pct, cycle_bw, INK, 2.5)
        plot.x_axis(ticks={})
        plot.y_axis("Force (body weights)")
        plots[name] = plot.svg(f"The {name} foot's mean gait cycle over the healthy range")
    return plots


def similarity_by_part(scores: Sequence[float]) -> Markup:
    plot = Plot((0, 100), (0, 1), 44, above_px=24)
    starts = np.linspace(0, 100, len(scores), endpoint=False)
    plot.boxes(starts + 0.6, starts + 100 / len(scores) - 0.6, 0, scores, PALE_TYPICAL, TYPICAL)
    for start, score in zip(starts, scores, strict=True):
        plot.text(start + 50 / len(scores), score, f"{score:.2f}".removeprefix("0"), shift_px=(0, -7), look="tiny")
    plot.x_axis("Gait cycle from heel strike (%)")
    plot.y_axis("Similarity", {0: "0", 1: "1"})
    return plot.svg(f"Similarity in each tenth of the cycle: {', '.join(f'{score:.2f}' for score in scores)}")


def trace(walk: Walk, start_s: float) -> Markup:
    """The forces over the first 20 s of walking. `start_s` is where the walk starts in its file."""
    duration_s = walk.gap.size / RATE_HZ
    from_s = max(min(min(foot.strike_s[0] for foot in walk.found) - 1, duration_s - _CLOSE_UP_S), 0)
    shown = np.arange(int(from_s * RATE_HZ), min(int((from_s + _CLOSE_UP_S) * RATE_HZ), walk.gap.size))
    time_s, forces_bw = start_s + shown / RATE_HZ, np.where(walk.gap[shown], np.nan, walk.total_bw[:, shown])
    plot = Plot((time_s[0], time_s[-1]), (-0.01, 1.05 * np.nanmax(forces_bw, initial=1)), 130, above_px=6)
    for foot in walk.found:
        close = ~foot.used & (foot.strike_s < from_s + _CLOSE_UP_S)
        plot.boxes(start_s + foot.strike_s[close], start_s + foot.end_s[close], *plot.y, PALE_GREY)
    plot.line(time_s, forces_bw[0], INK, 1.4)
    plot.line(time_s, forces_bw[1], AMBER, 1.4, dashed=True)
    plot.x_axis("Time (s)")
    plot.y_axis("Force (body weights)")
    return plot.svg("The forces under both feet as the walk begins")


def stride_strip(walk: Walk, start_s: float) -> Markup:
    duration_s = walk.gap.size / RATE_HZ
    plot = Plot((start_s, start_s + duration_s), (1.5, -0.5), 44, above_px=8)
    edge = "#fff" if duration_s < _PARTED_STRIDES_S else "none"
    for row, foot in enumerate(walk.found):
        for kept, colour in ((foot.used, TYPICAL), (~foot.used, GREY)):
            plot.boxes(start_s + foot.strike_s[kept], start_s + foot.end_s[kept], row - 0.4, row + 0.4, colour, edge)
    plot.x_axis("Time in the whole recording (s)")
    plot.y_axis(ticks={row: name.capitalize() for row, name in enumerate(FEET)})
    return plot.svg("When the strides used and those left out were taken")


def visits(values: Sequence[float | None], changes: Sequence[Change], healthy: Span | None) -> Markup:
    """One measure at each visit. It needs a value at one visit at least."""
    numbers, levels = np.arange(1, len(values) + 1), np.array(values, dtype=float)
    steps = [change for change in changes if change.to_visit == change.from_visit + 1]
    noise = [(step.before - step.noise, step.before + step.noise) for step in steps]
    low, high = padded(np.r_[levels, np.ravel(noise), healthy or ()])
    plot = Plot((0.5, len(values) + 0.5), (max(low, 0), high), 105, above_px=6)
    if healthy:
        plot.boxes(*plot.x, *healthy, PALE_TYPICAL)
    for step, ends in zip(steps, noise, strict=True):
        plot.boxes(step.to_visit - 0.1, step.to_visit + 0.1, *ends, GREY)
    plot.line(numbers, levels, INK)
    plot.x_axis("Visit", {number: str(number) for number in numbers[:: len(values) // 8 + 1]})
    plot.y_axis()
    beyond = {step.to_visit for step in steps if step.exceeds_noise}
    for number, value in enumerate(values, 1):
        if value is not None and number in beyond:
            plot.mark(number, value, "diamond", PARKINSONIAN)
        elif value is not None:
            plot.mark(number, value, "dot", INK)
    return plot.svg("At each visit: " + ", ".join("none" if each is None else f"{each:.3g}" for each in values))
