"""IT2-FNN: an interval type-2 fuzzy neural network whose rules a person can read.

Equation numbers are the paper's. docs/methods.md lists the differences from it.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.cluster import kmeans_plusplus
from sklearn.metrics.pairwise import euclidean_distances

from gaitlens.arrays import Floats
from gaitlens.models.tabular import ClassWeight, FuzzyClassifier, solve_ridge

PAPER_SETTINGS = {"width": (0.01, 0.1), "clip_quantile": None, "fuzziness": 2.0, "consequent_penalty": None}


class IT2FNNClassifier(FuzzyClassifier):
    """Gaussian sets of uncertain width, minimum t-norm, BMM reduction, rules from fuzzy c-means.

    Parameters
    ----------
    n_rules : the number of clusters, and so of rules.
    width : lower and upper width of every set, as shares of the feature's range. Equal widths give type 1.
    clip_quantile : a feature's range runs from this quantile to one minus it, and values beyond count as
        its ends. None takes the whole range and clips nothing, as in the paper.
    fuzziness : the exponent m of fuzzy c-means.
    consequent_penalty : None keeps equation 9. A number refits the consequents by least squares,
        held to equation 9 with that strength.
    class_weight : None, "balanced", or a weight for each label.

    Attributes
    ----------
    centres_ : (rules, features), in the table's own units.
    widths_ : (2, rules, features), lower then upper, in the table's own units.
    consequents_ : (rules, classes); each row sums to one. The paper's y is column 1 minus column 0.
    limits_ : (2, features), the least and greatest value that counts.
    """

    def __init__(
        self,
        n_rules: int = 20,
        *,
        width: tuple[float, float] = (0.1, 0.2),
        clip_quantile: float | None = 0.05,
        fuzziness: float = 1.5,
        consequent_penalty: float | None = None,
        class_weight: ClassWeight = None,
        random_state: int | None = 0,
    ) -> None:
        self.n_rules = n_rules
        self.width = width
        self.clip_quantile = clip_quantile
        self.fuzziness = fuzziness
        self.consequent_penalty = consequent_penalty
        self.class_weight = class_weight
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Algorithm 1."""
        if not (self.n_rules >= 1 and 0 < self.width[0] <= self.width[1] and self.fuzziness > 1):
            raise ValueError("Expected n_rules >= 1, 0 < width[0] <= width[1] and fuzziness > 1.")
        if not 0 <= (self.clip_quantile or 0) < 0.5:
            raise ValueError("Expected clip_quantile to be None, or at least 0 and under 0.5.")
        table, classes, weights = self._training_table(X, y, sample_weight)
        low, high = _feature_ranges(table, weights, self.clip_quantile or 0)
        span = np.where(high > low, high - low, 1.0)
        unlimited = np.full_like(low, np.inf)
        self.limits_ = np.stack([-unlimited, unlimited] if self.clip_quantile is None else [low, high])
        labels = np.eye(len(self.classes_))[classes]
        # Times the root of two, one-hot labels lie as far apart as the paper's -1 and +1 (equation 8).
        points = np.c_[(table.clip(*self.limits_) - low) / span, np.sqrt(2) * labels]
        centres = _fuzzy_c_means(points, weights, min(self.n_rules, len(points)), self.fuzziness, self.random_state)
        self.centres_ = centres[:, : len(low)] * span + low
        self.widths_ = np.multiply.outer(self.width, np.tile(span, (len(centres), 1)))
        self.consequents_ = centres[:, len(low) :] / np.sqrt(2)
        if self.consequent_penalty is not None:
            shares = self._rule_shares(table)
            change = solve_ridge(shares, labels - shares @ self.consequents_, weights, self.consequent_penalty)
            refitted = np.maximum(self.consequents_ + change, 0)
            self.consequents_ = refitted / refitted.sum(axis=1, keepdims=True)
        return self

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Equations 6 and 7, rescaled from the paper's -2..2 to 0..1."""
        probabilities: Floats = self._rule_shares(self._table(X)) @ self.consequents_
        return probabilities

    def firing_strengths(self, X: ArrayLike) -> Floats:
        """(rows, 2, rules): lower then upper, equations 4 and 5."""
        return np.exp(self._log_firing(self._table(X)))

    def learn_online(self, X: ArrayLike, y: ArrayLike, *, coverage: float = 0.1, narrowing: float = 1.0) -> Self:
        """Algorithm 2: add a rule at each row that is misjudged and whose upper firing sums to under `coverage`."""
        table, labels = self._table(X), np.asarray(y)
        if labels.shape != (len(table),) or not np.isin(labels, self.classes_).all():
            raise ValueError(f"Give each row one of the labels {self.classes_.tolist()}.")
        widths = narrowing * np.median(self.widths_, axis=1, keepdims=True)
        for row, label in zip(table[:, None], labels, strict=True):
            decided = self.classes_[(self._rule_shares(row) @ self.consequents_).argmax()]
            if decided != label and np.exp(self._log_firing(row)[0, 1]).sum() < coverage:
                self.centres_ = np.r_[self.centres_, row.clip(*self.limits_)]
                self.widths_ = np.concatenate([self.widths_, widths], axis=1)
                self.consequents_ = np.r_[self.consequents_, [self.classes_ == label]]
        return self

    def _log_firing(self, table: Floats) -> Floats:
        # In logs, because a width of 0.01 makes every strength underflow to zero.
        distance = (table.clip(*self.limits_)[:, None, None] - self.centres_) / self.widths_
        log_firing: Floats = -0.5 * np.square(distance).max(axis=-1)
        return log_firing

    def _rule_shares(self, table: Floats) -> Floats:
        shares: Floats = softmax(self._log_firing(table), axis=-1).mean(axis=1)
        return shares


def _feature_ranges(table: Floats, weights: Floats, quantile: float) -> tuple[Floats, Floats]:
    # The nudge settles exact ties, which would otherwise hang on rounding in the sum of weights.
    shares = [quantile + 1e-9, 1 - quantile - 1e-9]
    low, high = np.quantile(table, shares, axis=0, weights=weights, method="inverted_cdf")
    # A column that is mostly one value would be clipped to nothing.
    flat = high <= low
    return np.where(flat, table.min(axis=0), low), np.where(flat, table.max(axis=0), high)


def _fuzzy_c_means(points: Floats, weights: Floats, clusters: int, fuzziness: float, seed: int | None) -> Floats:
    centres: Floats = kmeans_plusplus(points, clusters, sample_weight=weights, random_state=seed)[0]
    for _ in range(100):
        distance = euclidean_distances(points, centres, squared=True) + 1e-12
        pull = softmax(-np.log(distance) / (fuzziness - 1), axis=1) ** fuzziness * weights[:, None]
        centres, before = pull.T @ points / pull.sum(axis=0)[:, None], centres
        if np.abs(centres - before).max() < 1e-4:
            break
    return centres
