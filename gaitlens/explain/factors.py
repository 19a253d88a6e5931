"""The answer's own explanation: what each group of measures added to it, and which measures stand out there."""

from collections.abc import Mapping, Sequence
from math import copysign
from typing import Literal

from pydantic import Field

from gaitlens.explain.rules import quantity, quantity_range
from gaitlens.explain.shapley import Shap
from gaitlens.schema import Schema
from gaitlens.signals.catalogue import BY_NAME, is_plain

MEASURES_A_FACTOR = 3
# A normal distribution's 5th and 95th percentiles lie this many deviations apart.
_RANGE_DEVIATIONS = 3.29
_MOST_DEVIATIONS = 4.0


class Standout(Schema):
    name: str
    label: str
    unit: str
    value: float
    healthy_range: tuple[float, float] = Field(description="From the 5th to the 95th percentile of healthy people.")
    side: Literal["low", "high", "within"]

    def in_words(self, log_odds: float) -> str:
        """Plain "normal" would contradict a push toward parkinsonian, so there it says which half of the range."""
        value, usual = quantity(self.value, self.unit), quantity_range(*self.healthy_range, self.unit)
        half = "high-normal" if 2 * self.value > sum(self.healthy_range) else "low-normal"
        level = self.side if self.side != "within" else half if log_odds > 0 else "normal"
        return f"{self.label} is {level} at {value} (healthy {usual})"


class Factor(Schema):
    key: str = Field(description="Its key in `shap.values`: a group of features, or a network.")
    label: str
    log_odds: float = Field(description="Its Shapley value. Above 0 it pushes toward parkinsonian.")
    text: str
    measures: list[Standout] = Field(description="Those of the group that speak most for the side that it takes.")

    @property
    def evidence(self) -> str:
        """Its label, with its most telling measure."""
        return f"{self.label}, where {self.measures[0].in_words(self.log_odds)}" if self.measures else self.label


def list_factors(
    shap: Shap,
    features: Mapping[str, float],
    healthy_ranges: Mapping[str, tuple[float, float]],
    effects: Mapping[str, float],
) -> list[Factor]:
    """Largest first. `features` are those that the models read; `effects` is empty in a bundle of format 1."""
    groups: dict[str, list[str]] = {}
    for name in features:
        groups.setdefault(BY_NAME[name].group, []).append(name)
    factors = []
    for key, log_odds in shap.largest(len(shap.values)):
        telling = _most_telling(groups.get(key, []), features, healthy_ranges, effects, log_odds > 0)
        measures = [_standout(name, features[name], healthy_ranges[name]) for name in telling]
        text = f"{shap.labels[key]}: points to {'parkinsonian' if log_odds > 0 else 'typical'} gait"
        text += f"; {measures[0].in_words(log_odds)}" if measures else ""
        factors.append(Factor(key=key, label=shap.labels[key], log_odds=log_odds, text=text, measures=measures))
    return factors


def _most_telling(
    names: Sequence[str],
    features: Mapping[str, float],
    healthy_ranges: Mapping[str, tuple[float, float]],
    effects: Mapping[str, float],
    parkinsonian: bool,
) -> list[str]:
    def rank(name: str) -> tuple[bool, bool, float]:
        (low, high), value = healthy_ranges[name], features[name]
        deviations = _RANGE_DEVIATIONS * (value - (low + high) / 2) / (high - low or 1e-9)
        if abs(deviations) > _MOST_DEVIATIONS:
            deviations = copysign(_MOST_DEVIATIONS, deviations)
        effect = effects.get(name)
        # The log likelihood ratio of two normal distributions that lie `effect` deviations apart.
        evidence = abs(deviations) if effect is None else effect * (deviations - effect / 2)
        if parkinsonian:
            telling = evidence > 0 and not low <= value <= high
        else:
            telling, evidence = evidence < 0 and low <= value <= high, -evidence
        return telling, telling and is_plain(name), evidence

    return sorted(names, key=rank, reverse=True)[:MEASURES_A_FACTOR]


def _standout(name: str, value: float, healthy_range: tuple[float, float]) -> Standout:
    feature, (low, high) = BY_NAME[name], healthy_range
    side: Literal["low", "high", "within"] = "low" if value < low else "high" if value > high else "within"
    return Standout(
        name=name, label=feature.label, unit=feature.unit, value=value, healthy_range=healthy_range, side=side
    )
