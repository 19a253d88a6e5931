"""IT2-FNN's conditions: which ones a rule has, and their words. Serving uses this, so it needs only numpy."""

from collections.abc import Sequence

import numpy as np

from gaitlens.arrays import Floats, Mask

# A set this wide holds every value fully: it stands for a condition that the rule does not have.
ANY_VALUE_WIDTH = 1e12
_LEVELS = ("very low", "low", "medium", "high", "very high")
# A conclusion this one-sided is stated bare, since "(99%)" would read as the rule's certainty.
_WHOLE_SHARE = 0.985
# A Gaussian falls to a half this many widths from its centre.
_WIDTHS_TO_HALF = float(np.sqrt(2 * np.log(2)))


def absent_widths(limits: Floats) -> Floats:
    """For each feature, the width of an absent condition. A vast or unlimited range needs an infinite one."""
    return np.where(limits[1] - limits[0] < 1e6, ANY_VALUE_WIDTH, np.inf)


def has_condition(limits: Floats, widths: Floats) -> Mask:
    """(rules, features). An absent condition stays absent when a change of units scales its width."""
    present: Mask = widths[0] < absent_widths(limits) / 100
    return present


def quantity(value: float, unit: str) -> str:
    return with_unit(f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}", unit)


def with_unit(number: str, unit: str) -> str:
    return f"{number}{unit}" if unit in ("%", "") else f"{number} {unit}"


def condition_texts(
    limits: Floats, centres: Floats, widths: Floats, labels: Sequence[str], units: Sequence[str]
) -> list[list[str]]:
    """For each rule and feature, such as 'heel force is low (under 0.52 BW)', or '' if it has no condition."""
    texts = [[""] * len(labels) for _ in centres]
    for rule, i in np.argwhere(has_condition(limits, widths)):
        level = _level(limits[0, i], limits[1, i], centres[rule, i], float(widths[:, rule, i].mean()), units[i])
        texts[rule][i] = f"{labels[i]} is {level}"
    return texts


def rule_texts(conditions: Sequence[Sequence[str]], consequents: Floats, classes: Sequence[str]) -> list[str]:
    return [
        f"IF {' AND '.join(filter(None, texts))} THEN {classes[int(shares.argmax())]}"
        + (f" ({shares.max():.0%})" if shares.max() < _WHOLE_SHARE else "")
        for texts, shares in zip(conditions, consequents, strict=True)
    ]


def _level(low: float, high: float, centre: float, width: float, unit: str) -> str:
    """A set centred at an end of the range is a shoulder, told by the value at which it holds by half."""
    reach = _WIDTHS_TO_HALF * width
    if centre == low and centre + reach < high:
        return f"low (under {_legible(centre + reach, width, unit)})"
    if centre == high and centre - reach > low:
        return f"high (over {_legible(centre - reach, width, unit)})"
    about = f"about {_legible(centre, width, unit)}"
    if not 0 < high - low < np.inf:
        return about
    return f"{_LEVELS[int(np.clip((centre - low) / (high - low) * len(_LEVELS), 0, len(_LEVELS) - 1))]} ({about})"


def _legible(value: float, width: float, unit: str) -> str:
    """Three digits, or more where they would blur a narrow set, as with a density of 0.9967."""
    if not 30 * width < abs(value) < 1e9 * width:
        return quantity(value, unit)
    return with_unit(f"{value:.{max(1 - int(np.floor(np.log10(width))), 0)}f}", unit)
