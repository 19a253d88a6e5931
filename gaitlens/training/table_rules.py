"""A table model's rules, in the words and units of the table's own columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gaitlens.arrays import Floats
from gaitlens.explain.rules import ANY_VALUE_WIDTH, quantity
from gaitlens.runtime.table_rows import Columns, by_category, plain
from gaitlens.runtime.table_spec import Input, TableSpec

_LEVELS = ("very low", "low", "medium", "high", "very high")
_TELLING_COLUMNS = 3


def own_conditions(estimator: Any, spec: TableSpec, table: Floats) -> list[str]:
    """IT2-FNN's rules as they are. `table` holds rows as the estimator takes them, made by `spec.inputs`."""
    inputs = spec.graph_inputs
    limits = np.where(np.isfinite(estimator.limits_), estimator.limits_, [table.min(axis=0), table.max(axis=0)])
    places: dict[tuple[int, bool], list[int]] = {}
    for place, each in enumerate(inputs):
        places.setdefault((each.column, each.levels is not None), []).append(place)
    values = {
        place: by_category(each, spec.categories[spec.features[each.column]]).clip(*estimator.limits_[:, place])
        for place, each in enumerate(inputs)
        if each.levels is not None
    }
    texts = []
    for centres, widths, consequent in zip(
        estimator.centres_, estimator.widths_[1], estimator.consequents_, strict=True
    ):
        conditions = []
        for (column, categorical), owned in sorted(places.items()):
            name, tested = spec.features[column], [place for place in owned if widths[place] < ANY_VALUE_WIDTH]
            if not categorical:
                conditions += [_about(name, inputs[place], centres[place], limits[:, place]) for place in tested]
            elif tested:
                distances = np.max([np.abs(values[place] - centres[place]) / widths[place] for place in tested], axis=0)
                conditions.append(_among(name, spec, -0.5 * np.square(distances)))
        premise = " AND ".join(filter(None, conditions)) or "anything"
        texts.append(f"IF {premise} THEN {spec.classes[consequent.argmax()]} ({consequent.max():.0%})")
    return texts


def _about(name: str, source: Input, centre: float, limits: Floats) -> str:
    if source.scale == 0:  # an imputer's flag
        flagged = source.missing is not None and abs(centre - source.missing) < abs(centre - source.offset)
        return f"{name} is {'missing' if flagged else 'not missing'}"
    low, high, centre = (np.r_[limits, centre] - source.offset) / source.scale
    level = np.clip((centre - min(low, high)) / max(abs(high - low), 1e-300) * len(_LEVELS), 0, len(_LEVELS) - 1)
    # Rounding to the range's twelfth digit removes what undoing a scaler leaves of a zero.
    centre = 0 if abs(centre) < 1e-12 * max(abs(low), abs(high)) else centre
    return f"{name} is {_LEVELS[int(level)] if high != low else 'constant'} (about {quantity(centre, '')})"


def _among(name: str, spec: TableSpec, log_memberships: Floats) -> str:
    """Names the categories that meet the condition at least half as well as the best does."""
    names = [str(each) for each in spec.categories[name]]
    known, missing = log_memberships[:-2], log_memberships[-1]
    # A missing cell is a category of its own, unless an imputer makes it one of the others.
    if name in spec.optional and (not len(known) or missing > known.max()):
        names, known = [*names, "missing"], np.r_[known, missing]
    meets = known >= known.max() - np.log(2)
    inside, outside = ([each for each, met in zip(names, meets, strict=True) if met == side] for side in (True, False))
    if not outside:
        return ""
    if len(inside) <= len(outside):
        return f"{name} is {' or '.join(inside)}"
    return f"{name} is {'neither' if len(outside) > 1 else 'not'} {' nor '.join(outside)}"


def by_example(spec: TableSpec, cells: Columns, shares: Floats, conclusions: Sequence[str]) -> list[str]:
    """Rules in a learned space, each told by the columns that set the rows which fire it most apart."""
    count = max(len(shares) // max(shares.shape[1], 10), min(5, len(shares)))
    strongest = np.argsort(-shares, axis=0, kind="stable")[:count].T
    traits = [
        (_category_traits if name in spec.categories else _number_traits)(name, column, strongest)
        for name, column in cells.items()
    ]
    texts = []
    for of_rule, conclusion in zip(zip(*traits, strict=True), conclusions, strict=True):
        telling = [text for _, text in sorted(of_rule, key=lambda trait: -trait[0])[:_TELLING_COLUMNS]]
        texts.append(f"IF the row is like those where {' AND '.join(telling)} THEN lean {conclusion}")
    return texts


def _number_traits(name: str, column: np.ndarray, groups: np.ndarray) -> list[tuple[float, str]]:
    """For each group of rows: how many deviations it lies from all rows, and the words for that."""
    known, traits = column[~np.isnan(column)], []
    for group in column[groups]:
        if np.isnan(group).mean() > 0.5:
            traits.append((_apart(np.isnan(group).mean(), np.isnan(column)), f"{name} is missing"))
        else:
            apart = _apart(typical := np.nanmean(group), known)
            traits.append((abs(apart), f"{name} is {'high' if apart > 0 else 'low'} (about {quantity(typical, '')})"))
    return traits


def _category_traits(name: str, column: np.ndarray, groups: np.ndarray) -> list[tuple[float, str]]:
    words = ["missing" if cell is None else str(cell) for cell in map(plain, column)]
    names, codes = np.unique(words, return_inverse=True)
    traits = []
    for group in codes[groups]:
        commonest = np.bincount(group).argmax()
        share = (group == commonest).mean()
        traits.append((_apart(share, codes == commonest), f"{name} is {names[commonest]} ({share:.0%} of them)"))
    return traits


def _apart(typical: float, everyone: np.ndarray) -> float:
    return float((typical - everyone.mean()) / (everyone.std() + 1e-12))
