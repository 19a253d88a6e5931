"""A table model's rules, in the words and units of the table's own columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gaitlens.arrays import Floats, Mask
from gaitlens.explain.traits import category_traits, number_traits, strongest_rows, tell_rules
from gaitlens.models.conditions import condition_texts, has_condition, rule_texts
from gaitlens.tabular.encoding import Columns, by_category, plain, spelled
from gaitlens.tabular.spec import Input, TableSpec


def own_conditions(estimator: Any, spec: TableSpec) -> list[str]:
    """IT2-FNN's rules as they are, where `spec.inputs` are its features."""
    inputs, present = spec.graph_inputs, has_condition(estimator.limits_, estimator.widths_)
    groups: dict[tuple[int, bool], list[int]] = {}
    for place, each in enumerate(inputs):
        groups.setdefault((each.column, each.levels is not None), []).append(place)
    conditions: list[list[str]] = []
    for (column, categorical), places in sorted(groups.items()):
        name = spec.features[column]
        if categorical:
            values = np.column_stack([by_category(inputs[place], spec.categories[name]) for place in places])
            apart = values.clip(*estimator.limits_[:, places])[None] - estimator.centres_[:, None, places]
            distances = np.where(present[:, None, places], np.abs(apart) / estimator.widths_[1][:, None, places], 0)
            conditions.append([_among(name, spec, -0.5 * np.square(each)) for each in distances.max(axis=2)])
        else:
            conditions += [_of_number(name, inputs[place], estimator, place, present[:, place]) for place in places]
    return rule_texts(list(zip(*conditions, strict=True)), estimator.consequents_, spec.classes)


def _of_number(name: str, source: Input, estimator: Any, place: int, present: Mask) -> list[str]:
    """Each rule's condition on one input, with its scaling undone."""
    limits, centres, widths = (
        each[..., [place]] for each in (estimator.limits_, estimator.centres_, estimator.widths_)
    )
    if source.scale == 0:  # an imputer's flag
        flagged = np.abs(centres - (source.missing or 0)) < np.abs(centres - source.offset)
        texts = [f"{name} is {'missing' if each else 'not missing'}" for each in flagged[:, 0]]
    else:
        # Undoing a scaler leaves a zero as 1e-17 or so.
        limits, centres = (
            np.where(np.isclose(each, source.offset, rtol=1e-12, atol=0), 0, (each - source.offset) / source.scale)
            for each in (limits, centres)
        )
        worded = condition_texts(np.sort(limits, axis=0), centres, widths / abs(source.scale), [name], [""])
        texts = [text for [text] in worded]
    return [text if has else "" for text, has in zip(texts, present, strict=True)]


def _among(name: str, spec: TableSpec, log_memberships: Floats) -> str:
    """Names the categories that meet the condition at least half as well as the best does."""
    names = [spelled(each) for each in spec.categories[name]]
    known, missing = log_memberships[:-2], log_memberships[-1]
    # A missing cell is a category of its own, unless an imputer makes it one of the others.
    if name in spec.optional and (not len(known) or missing > known.max()):
        names, known = [*names, "missing"], np.r_[known, missing]
    meets = known >= known.max(initial=-np.inf) - np.log(2)
    inside, outside = ([each for each, met in zip(names, meets, strict=True) if met == side] for side in (True, False))
    if not outside:
        return ""
    if len(inside) <= len(outside):
        return f"{name} is {' or '.join(inside)}"
    return f"{name} is {'neither' if len(outside) > 1 else 'not'} {' nor '.join(outside)}"


def by_example(spec: TableSpec, cells: Columns, shares: Floats, conclusions: Sequence[str]) -> list[str]:
    """Rules in a learned space, each told by the columns that set the rows which fire it most apart."""
    groups = strongest_rows(shares)
    traits = [
        category_traits(name, _words(column), groups)
        if name in spec.categories
        else number_traits(name, column, groups)
        for name, column in cells.items()
    ]
    return tell_rules("the row", traits, [f"lean {conclusion}" for conclusion in conclusions])


def _words(column: np.ndarray) -> list[str]:
    return ["missing" if cell is None else spelled(cell) for cell in map(plain, column)]
