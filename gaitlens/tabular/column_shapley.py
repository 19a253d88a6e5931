"""Shapley values of a table's columns, for any model: exact where they are few, else sampled.

A column may feed several of the model's inputs, as a category does. `owners` gives each input's column.
"""

from collections.abc import Callable

import numpy as np

from gaitlens.arrays import Floats, Ints, Mask
from gaitlens.explain.shapley import MOST_PLAYERS, coalitions, shapley_values

_PERMUTATIONS = 8
_MOST_CELLS = 2**20


def is_exact(owners: Ints) -> bool:
    return len(np.unique(owners)) <= MOST_PLAYERS


def column_shapley_values(
    model: Callable[[Floats], Floats], background: Floats, row: Floats, owners: Ints, output: float
) -> tuple[float, dict[int, float]]:
    """The mean output over the background, and each column's value. Together they add up to `output`."""
    columns, player_of = np.unique(owners, return_inverse=True)

    def worths(members: Mask) -> Floats:
        """Each coalition's mean output, where absent columns take the background's values."""
        means, step = [], max(_MOST_CELLS // background.size, 1)
        for start in range(0, len(members), step):
            mixed = np.where(members[start : start + step, None, player_of], row, background)
            outputs = model(mixed.reshape(-1, len(row))).reshape(-1, len(background))
            means.append(outputs.mean(axis=1, dtype=np.float64))
        return np.concatenate(means)

    if is_exact(owners):
        found = shapley_values(worths(coalitions(len(columns))), output, "", {str(i): "" for i in columns})
        return found.base_value, {int(column): value for column, value in found.values.items()}
    differs = ~np.isclose(row, background).all(axis=0)
    base, values = _sampled(worths, len(columns), np.unique(player_of[differs]), output)
    return base, dict(zip(columns.tolist(), values.tolist(), strict=True))


def _sampled(worths: Callable[[Mask], Floats], players: int, active: Ints, output: float) -> tuple[float, Floats]:
    """Players join in a random order, and then leave in the same order. Only the `active` can matter."""
    values = np.zeros(players)
    if not len(active):
        return output, values
    # Each call has a generator of its own. It is the legacy kind, whose stream numpy keeps the same for ever,
    # and draws the orders that shap's PermutationExplainer does with the seed 0.
    generator, order = np.random.RandomState(0), active.copy()
    base = float(worths(np.zeros((1, players), dtype=bool))[0])
    rounds = _PERMUTATIONS * (2 * players + 1) // (2 * len(order) + 1)
    for _ in range(rounds):
        generator.shuffle(order)
        joined = np.zeros((len(order) - 1, players), dtype=bool)
        joined[:, order] = np.tri(len(order) - 1, len(order), dtype=bool)
        joining, leaving = np.split(worths(np.r_[joined, ~joined]), 2)
        values[order] += np.diff(np.r_[base, joining, output]) - np.diff(np.r_[output, leaving, base])
    return base, values / (2 * rounds)
