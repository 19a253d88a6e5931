"""Figures of why: the probability, SHAP bars, a rule's fuzzy sets, and filter energies on the sole."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from gaitlens.explain.filters import Filter
from gaitlens.explain.rules import ANY_VALUE_WIDTH, Rule, RuleBase, quantity, quantity_range
from gaitlens.explain.shapley import Shap
from gaitlens.explain.wording import percent
from gaitlens.reading.recording import SENSOR_PLACES
from gaitlens.report.style import BAND, INK, LEFT_OUT, LINE, MUTED, PARKINSONIAN, TYPICAL
from gaitlens.signals.catalogue import BY_NAME

# A right sole from above, as cubic Bezier segments from the heel; the outer edge is to the right.
_SOLE = [
    (0, -1.2), (1.3, -1.2), (1.9, 0), (1.9, 1.6), (1.9, 3.6), (2.2, 5), (2.3, 7), (2.4, 9), (1.2, 11.4), (-0.5, 11.4),
    (-1.9, 11.4), (-2.3, 9.5), (-2.2, 7.6), (-2.1, 6), (-1.7, 5.4), (-1.7, 4.4), (-1.7, 3.4), (-1.9, 2.6), (-1.9, 1.4),
    (-1.9, 0), (-1.3, -1.2), (0, -1.2),
]  # fmt: skip


def probability_scale(probability: float, zone: tuple[float, float]) -> Figure:
    figure = Figure((8.6, 1.25))
    axes = figure.add_axes((0.02, 0.36, 0.96, 0.62))
    edges = 100 * np.array([0, *zone, 1])
    for low, high, name, colour in zip(
        edges, edges[1:], ("typical", "inconclusive", "parkinsonian"), (BAND, LEFT_OUT, "#f8dcc6"), strict=False
    ):
        axes.barh(0.25, high - low, 0.5, low, color=colour)
        if high - low > 11:
            # On the side of the band that the marker leaves free.
            at = (low + high) / 2
            if abs(at - 100 * probability) < 6 and high - low > 26:
                at += 7 if 100 * probability < at else -7
            axes.text(at, 0.25, name, ha="center", va="center", color=MUTED)
    axes.plot([100 * probability] * 2, [0, 0.55], color=INK, linewidth=2.5, clip_on=False, solid_capstyle="butt")
    axes.plot(100 * probability, 0.6, "v", color=INK, markersize=8, clip_on=False)
    axes.text(np.clip(100 * probability, 4, 96), 0.72, percent(probability), ha="center", weight="bold", size=11)
    axes.set(xlim=(0, 100), ylim=(0, 1), yticks=[], xlabel="Probability of parkinsonian gait at even prior odds (%)")
    axes.spines["left"].set_visible(False)
    return figure


def shap_bars(shap: Shap, healthy: Mapping[str, Sequence[float]]) -> Figure:
    ranked = shap.largest(len(shap.values))
    height = 0.27 * len(ranked) + 0.85
    figure = Figure((8.6, height))
    axes = figure.add_axes((0.665, 0.52 / height, 0.325, 1 - 0.82 / height))
    points = [100 * value for _, value in ranked]
    bars = axes.barh(range(len(ranked)), points, 0.62, color=[PARKINSONIAN if each > 0 else TYPICAL for each in points])
    axes.bar_label(bars, [f"{each:+.1f}".replace("-", "\u2212") for each in points], padding=3, size=8.5)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    margin = 0.24 * max(max(*points, 0) - min(*points, 0), 1)
    axes.set(xlim=(min(*points, 0) - margin, max(*points, 0) + margin), ylim=(len(ranked) - 0.5, -0.5), yticks=[])
    axes.set_xlabel("Push on the probability (% points)")
    axes.spines["left"].set_visible(False)
    rows = [(-1.1, ("Measure", "This walk", "Healthy range") if shap.data else ("Group of measures", "", ""))]
    for row, (name, _) in enumerate(ranked):
        label = shap.labels[name].capitalize()
        if shap.data:
            unit, (low, high) = BY_NAME[name].unit, healthy[name]
            rows.append((row, (label, quantity(shap.data[name], unit), quantity_range(low, high, unit))))
        else:
            rows.append((row, (label, "", "")))
    for place, cells in rows:
        for left, cell in zip((-2.04, -0.86, -0.54), cells, strict=True):
            look = {"color": MUTED, "weight": "bold", "size": 8.5} if place < 0 else {"size": 9}
            axes.text(left, place, cell, transform=axes.get_yaxis_transform(), va="center", fontdict=look)
        axes.axhline(place + 0.5 if place >= 0 else -0.5, -2.04, 1, color=LINE, linewidth=0.5, clip_on=False, zorder=0)
    return figure


def fuzzy_sets(rule: Rule, base: RuleBase, values: Mapping[str, float]) -> Figure:
    """One small panel for each condition, drawn on shared axes because a hundred real ones take seconds."""
    i, columns = rule.number - 1, 2
    shown = [(j, name) for j, name in enumerate(values) if base.widths[0][i][j] < ANY_VALUE_WIDTH]
    rows = -(-len(shown) // columns)
    figure = Figure((8.6, 0.82 * rows))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, columns), ylim=(-rows, 0))
    axes.set_axis_off()
    share = np.linspace(0, 1, 40)
    for place, (j, name) in enumerate(shown):
        left, floor = place % columns + 0.07, -(place // columns) - 0.72
        low, high, unit = base.limits[0][j], base.limits[1][j], BY_NAME[name].unit
        lower, upper = (
            np.exp(-0.5 * ((low + share * (high - low) - base.centres[i][j]) / each[i][j]) ** 2) for each in base.widths
        )
        axes.fill_between(
            left + 0.86 * share,
            floor + 0.42 * lower,
            floor + 0.42 * upper,
            color=BAND,
            edgecolor=TYPICAL,
            linewidth=0.7,
        )
        axes.plot([left, left, left + 0.86], [floor + 0.42, floor, floor], color="#9aa7b1", linewidth=0.7)
        limiting = rule.limited_by is not None and rule.limited_by.feature == name
        colour = PARKINSONIAN if limiting else INK
        at = left + 0.86 * np.clip((values[name] - low) / max(high - low, 1e-12), 0, 1)
        axes.plot([at, at], [floor, floor + 0.44], color=colour, linewidth=2, solid_capstyle="butt")
        title = f"{BY_NAME[name].label.capitalize()}: {quantity(values[name], unit)}"
        axes.text(left, floor + 0.52, title, size=8.5, color=colour, weight="bold" if limiting else "normal")
        for x, y, text, side in (
            (left, floor - 0.12, f"\u2264 {quantity(low, unit)}", "left"),
            (left + 0.86, floor - 0.12, f"\u2265 {quantity(high, unit)}", "right"),
            (left - 0.012, floor + 0.4, "1", "right"),
            (left - 0.012, floor + 0.03, "0", "right"),
        ):
            axes.text(x, y, text, size=7.5, color=MUTED, ha=side, va="center")
    return figure


def sole_and_bands(filters: Sequence[Filter]) -> Figure:
    figure = Figure((8.6, 3.5))
    sole = figure.add_axes((0, 0.03, 0.17, 0.88), xlim=(-2.6, 2.6), ylim=(-1.5, 11.7), aspect="equal")
    sole.add_patch(
        PathPatch(
            Path(_SOLE, [Path.MOVETO] + [Path.CURVE4] * (len(_SOLE) - 1)), facecolor="#f3f6f8", edgecolor="#9aa7b1"
        )
    )
    sole.set_axis_off()
    sole.set_title("Energy by sensor")
    sums = np.zeros((len(SENSOR_PLACES), 2))
    for each in filters:
        sums[each.sensor - 1] += each.energy, each.healthy_energy
    decibels = 10 * np.log10(sums[:, 0] / sums[:, 1] + 1e-9)
    x, y = np.array([(0.95 * across, 0.25 + 9.6 * along) for _, across, along in SENSOR_PLACES]).T
    dots = sole.scatter(
        x, y, 520, decibels, cmap="PuOr_r", norm=TwoSlopeNorm(0, -10, 10), edgecolors=MUTED, linewidths=0.6, zorder=2
    )
    for number, (across, along, level) in enumerate(zip(x, y, decibels, strict=True), 1):
        sole.text(
            across,
            along,
            str(number),
            ha="center",
            va="center",
            color="white" if abs(level) > 5 else INK,
            weight="bold",
        )
    scale = figure.colorbar(
        dots, figure.add_axes((0.18, 0.14, 0.013, 0.68)), label="Against the healthy representative (dB)"
    )
    scale.ax.tick_params(labelsize=8)
    scale.ax.yaxis.label.set_fontsize(8.5)

    top = [each for each in filters if each.top]
    bands = figure.add_axes((0.56, 0.24, 0.425, 0.67), title="The most telling bands")
    for row, each in enumerate(top):
        bands.plot([each.healthy_energy, each.patient_energy], [row, row], color=LINE, linewidth=3, zorder=0)
    for name, label, marker, colour in (
        ("healthy_energy", "Healthy representative", "s", TYPICAL),
        ("patient_energy", "Patient representative", "^", PARKINSONIAN),
        ("energy", "This walk", "o", INK),
    ):
        bands.plot(
            [getattr(each, name) for each in top],
            range(len(top)),
            marker,
            color=colour,
            label=label,
            markersize=7,
            clip_on=False,
        )
    labels = [f"{each.sensor}  {each.place.capitalize()}, {each.low_hz:.1f}\u2013{each.high_hz:.1f} Hz" for each in top]
    bands.set_yticks(range(len(top)), labels, size=9, color=INK)
    bands.set(ylim=(len(top) - 0.5, -0.5), xlim=(0, None), xlabel="Filter energy (body weights\u00b2)")
    bands.locator_params(axis="x", nbins=5)
    bands.tick_params(axis="y", length=0)
    figure.legend(loc="lower right", ncols=3, fontsize=8.5, handletextpad=0.1, columnspacing=1, borderpad=0)
    return figure
