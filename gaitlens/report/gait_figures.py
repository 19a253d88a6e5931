"""Figures of the walk itself: its mean cycle, its trace, and its change between visits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gaitlens.reading.recording import FEET, RATE_HZ
from gaitlens.report.style import BAND, FOOT_COLOURS, FOOT_LINES, INK, LEFT_OUT, PARKINSONIAN, TYPICAL
from gaitlens.runtime.progress import MEASURES, Progress, measures_of
from gaitlens.runtime.results import Similarity
from gaitlens.signals.walk import CYCLE_POINTS, Walk

_CLOSE_UP_S = 20


def mean_cycles(walk: Walk, band_bw: Sequence[Sequence[float]], similarity: Similarity) -> Figure:
    figure = Figure((8.6, 3.5))
    grid = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=(3, 1.1))
    figure.subplots_adjust(left=0.075, right=0.985, top=0.92, bottom=0.13, wspace=0.08, hspace=0.14)
    cycle_pct = np.arange(CYCLE_POINTS) + 0.5
    for foot, (name, (curve, parts)) in enumerate(zip(FEET, grid.T, strict=True)):
        curve.fill_between(cycle_pct, band_bw[0], band_bw[2], color=BAND, linewidth=0, label="Healthy range")
        curve.plot(cycle_pct, walk.cycles_bw(foot).sum(axis=0).mean(axis=1), color=INK, linewidth=2, label="This walk")
        curve.set_title(f"{name.capitalize()} foot, similarity {similarity.by_foot[name]:.2f}")
        scores = similarity.by_part[name]
        bars = parts.bar(np.arange(5, 100, 10), scores, 9, color=BAND, edgecolor=TYPICAL, linewidth=0.5)
        parts.bar_label(bars, [f"{score:.2f}" for score in scores], size=7.5, padding=1)
        parts.set(xlim=(0, 100), ylim=(0, 1.3), yticks=[0, 1], xlabel="Gait cycle from heel strike (%)")
    grid[0, 0].set(ylabel="Force (body weights)", ylim=(0, None))
    grid[1, 0].set_ylabel("Similarity\n(0 to 1)")
    grid[0, 1].legend(loc="upper right", fontsize=8.5)
    return figure


def trace(walk: Walk) -> Figure:
    """The whole recording as a strip of strides, and the forces over its first 20 s of walking."""
    figure = Figure((8.6, 3.1))
    forces, strip = figure.subplots(2, 1, height_ratios=(3, 1))
    figure.subplots_adjust(left=0.075, right=0.985, top=0.88, bottom=0.15, hspace=0.62)
    duration_s = walk.gap.size / RATE_HZ
    from_s = max(min(min(foot.strike_s[0] for foot in walk.found) - 1, duration_s - _CLOSE_UP_S), 0)
    shown = np.arange(int(from_s * RATE_HZ), min(int((from_s + _CLOSE_UP_S) * RATE_HZ), walk.gap.size))
    for foot, (name, strides) in enumerate(zip(FEET, walk.found, strict=True)):
        force = np.where(walk.gap[shown], np.nan, walk.total_bw[foot, shown])
        forces.plot(
            shown / RATE_HZ,
            force,
            color=FOOT_COLOURS[foot],
            linestyle=FOOT_LINES[foot],
            linewidth=1.1,
            label=name.capitalize(),
        )
        spans = np.c_[strides.strike_s, strides.stride_time_s]
        close = spans[~strides.used & (strides.strike_s < from_s + _CLOSE_UP_S)]
        forces.broken_barh(close.tolist(), (0, 1), transform=forces.get_xaxis_transform(), color=LEFT_OUT, linewidth=0)
        edge = "white" if duration_s < 300 else "none"
        for kept, colour in ((strides.used, TYPICAL), (~strides.used, "#b4c0ca")):
            strip.broken_barh(spans[kept].tolist(), (foot - 0.4, 0.8), facecolor=colour, edgecolor=edge, linewidth=0.4)
    forces.set(xlim=(shown[0] / RATE_HZ, shown[-1] / RATE_HZ), ylim=(0, None), ylabel="Force (body weights)")
    forces.set_xlabel("Time (s)", labelpad=1)
    keys = [
        *forces.get_lines(),
        Patch(color=TYPICAL, label="Stride used"),
        Patch(color="#b4c0ca", label="Stride left out"),
    ]
    figure.legend(handles=keys, loc="upper right", ncols=4, fontsize=8.5)
    strip.set(xlim=(0, duration_s), ylim=(1.5, -0.5), xlabel="Time in the whole recording (s)")
    strip.set_yticks([0, 1], [name.capitalize() for name in FEET])
    return figure


def visits(progress: Progress) -> Figure:
    figure = Figure((8.6, 4.6))
    grid = figure.subplots(2, 3)
    figure.subplots_adjust(left=0.08, right=0.985, top=0.87, bottom=0.1, wspace=0.38, hspace=0.62)
    numbers = [visit.number for visit in progress.visits]
    measured = [measures_of(visit.gait, visit.similarity) for visit in progress.visits]
    for axes, (name, (label, unit)) in zip(grid.flat, MEASURES.items(), strict=True):
        steps = [c for c in progress.changes if c.measure == name and c.to_visit == c.from_visit + 1]
        noise = axes.bar(
            numbers[1:], [2 * c.noise for c in steps], 0.3, [c.before - c.noise for c in steps], color=BAND
        )
        axes.plot(numbers, [each[name] for each in measured], "o-", color=INK)
        beyond = [c for c in steps if c.exceeds_noise]
        (marks,) = axes.plot(
            [c.to_visit for c in beyond], [c.after for c in beyond], "D", color=PARKINSONIAN, markersize=8
        )
        axes.use_sticky_edges = False
        axes.margins(0.12)
        axes.set(
            title=label.capitalize(),
            xlabel="Visit (number)",
            ylabel=unit or "0 to 1",
            xticks=numbers[:: len(numbers) // 8 + 1],
        )
    figure.legend(
        [noise, marks],
        ["Noise around the visit before", "Change beyond noise"],
        loc="upper right",
        ncols=2,
        fontsize=8.5,
    )
    return figure
