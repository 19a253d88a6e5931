"""Rules in words and real units, and how strongly each fired."""

from collections.abc import Mapping, Sequence

import numpy as np
from pydantic import Field

from gaitlens.arrays import Floats
from gaitlens.schema import Schema, left_out_if_none
from gaitlens.signals.catalogue import Feature

_LEVELS = ("very low", "low", "medium", "high", "very high")
_TELLING_FEATURES = 3
# A set this wide holds every value fully: it stands for a condition that an expert deleted.
ANY_VALUE_WIDTH = 1e12


class Limit(Schema):
    """The condition that the walk met least well, which under a minimum t-norm sets the rule's strength."""

    feature: str
    value: float
    text: str


class Rule(Schema):
    number: int = Field(description="Its place in the rule base, from 1.")
    text: str
    firing_lower: float
    firing_upper: float
    share: float = Field(description="Its weight in the decision. The shares of all rules add up to 1.")
    contribution: float = Field(
        description="Its share times its conclusion. Above 0 it pushes toward parkinsonian, a later stage or, in "
        "other tasks, the class chosen. The contributions of all rules add up to the model's uncalibrated score."
    )
    limited_by: Limit | None = left_out_if_none()


class RuleBase(Schema):
    """IT2-FNN's parameters in real units. The arrays are those of `IT2FNNClassifier`."""

    limits: list[list[float]]
    centres: list[list[float]]
    widths: list[list[list[float]]]
    consequents: list[list[float]]


def quantity(value: float, unit: str) -> str:
    return _with_unit(f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}", unit)


def quantity_range(low: float, high: float, unit: str) -> str:
    """Both ends to the same decimal place."""
    decimals = max(2 - int(np.floor(np.log10(max(abs(low), abs(high), 1e-3)))), 0)
    return _with_unit(f"{low:.{decimals}f} to {high:.{decimals}f}", unit)


def _with_unit(number: str, unit: str) -> str:
    return f"{number}{unit}" if unit in ("%", "") else f"{number} {unit}"


def word_conditions(base: RuleBase, features: Sequence[Feature]) -> list[list[str]]:
    """For each rule and feature, such as 'heel force is low (about 0.52 BW)'."""
    low, high = np.array(base.limits)
    levels = ((np.array(base.centres) - low) / np.maximum(high - low, 1e-12) * len(_LEVELS)).clip(0, len(_LEVELS) - 1)
    return [
        [
            f"{feature.label} is {_LEVELS[int(level)]} (about {quantity(centre, feature.unit)})"
            for feature, centre, level in zip(features, centres, rule_levels, strict=True)
        ]
        for centres, rule_levels in zip(base.centres, levels, strict=True)
    ]


def word_rules(base: RuleBase, features: Sequence[Feature], classes: Sequence[str]) -> list[str]:
    texts = []
    for conditions, widths, consequent in zip(
        word_conditions(base, features), base.widths[0], base.consequents, strict=True
    ):
        kept = [condition for condition, width in zip(conditions, widths, strict=True) if width < ANY_VALUE_WIDTH]
        texts.append(f"IF {' AND '.join(kept)} THEN {classes[int(np.argmax(consequent))]} ({max(consequent):.0%})")
    return texts


def describe_learned_rules(
    table: Floats, firing: Floats, conclusions: Sequence[str], features: Sequence[Feature], subject: str = "the walk"
) -> list[str]:
    """Rules in a learned space, each told by the features that set the rows which fire it most apart."""
    mean, deviation = table.mean(axis=0), table.std(axis=0) + 1e-12
    count = max(len(table) // max(firing.shape[1], 10), min(5, len(table)))
    texts = []
    for strengths, conclusion in zip(firing.T, conclusions, strict=True):
        typical = table[np.argsort(-strengths, kind="stable")[:count]].mean(axis=0)
        apart = (typical - mean) / deviation
        traits = [
            f"{features[i].label} is {'high' if apart[i] > 0 else 'low'} "
            f"(about {quantity(typical[i], features[i].unit)})"
            for i in np.argsort(-np.abs(apart))[:_TELLING_FEATURES]
        ]
        texts.append(f"IF {subject} is like those where {' AND '.join(traits)} THEN {conclusion}")
    return texts


def class_axis(classes: int) -> Floats:
    """Weights that fold one score for each ordered class into one number."""
    return np.linspace(-1, 1, classes)


def fired_rules(
    outputs: Mapping[str, Floats],
    texts: Sequence[str],
    axis: Floats,
    limits: Sequence[Limit] | None = None,
    most: int | None = None,
) -> list[Rule]:
    """The rules, weightiest first, from one row of a fuzzy graph's outputs. `axis` folds classes into a score."""
    lower, upper = outputs["firing"].tolist()
    shares = outputs["rule_shares"].tolist()
    contributions = (outputs["rule_scores"] @ axis).tolist()
    return [
        Rule(
            number=i + 1,
            text=texts[i],
            firing_lower=lower[i],
            firing_upper=upper[i],
            share=shares[i],
            contribution=contributions[i],
            limited_by=limits[i] if limits else None,
        )
        for i in sorted(range(len(texts)), key=lambda i: -shares[i])[:most]
    ]


def limiting_conditions(
    log_membership: Floats, values: Sequence[float], conditions: Sequence[Sequence[str]], features: Sequence[Feature]
) -> list[Limit]:
    """For each rule, from (2, rules, features), the condition that set its upper strength."""
    return [
        Limit(
            feature=features[i].name,
            value=values[i],
            text=f"{wording[i]}; this walk has {quantity(values[i], features[i].unit)}",
        )
        for i, wording in zip(log_membership[1].argmin(axis=1).tolist(), conditions, strict=True)
    ]
