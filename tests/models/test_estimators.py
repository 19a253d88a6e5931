import itertools

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from gaitlens.models import IT2FNNClassifier, MLIT2FELMClassifier, it2_fnn, ml_it2_felm

VARIANTS = [
    IT2FNNClassifier(),
    MLIT2FELMClassifier(),
    MLIT2FELMClassifier(reduction="nie_tan"),
    MLIT2FELMClassifier(kernel=True),
    IT2FNNClassifier(6, max_conditions=2, max_features=4),
]


@parametrize_with_checks(VARIANTS)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", VARIANTS, ids=str)
@pytest.mark.parametrize("load", [load_iris, load_breast_cancer])
def test_they_learn_other_tables(model, load):
    assert cross_val_score(model, *load(return_X_y=True), cv=3).mean() > 0.9


def test_they_work_in_a_grid_search():
    pipeline = make_pipeline(StandardScaler(), IT2FNNClassifier())
    search = GridSearchCV(pipeline, {"it2fnnclassifier__n_rules": [1, 6]}, cv=3).fit(*load_iris(return_X_y=True))
    assert search.best_params_ == {"it2fnnclassifier__n_rules": 6}


@pytest.mark.parametrize(
    "model",
    [IT2FNNClassifier(**it2_fnn.PAPER_SETTINGS), MLIT2FELMClassifier(**ml_it2_felm.PAPER_SETTINGS)],
    ids=["fnn", "felm"],
)
def test_the_papers_settings_work_without_underflow(model):
    table, labels = load_iris(return_X_y=True)
    assert model.fit(table, labels).score(table, labels) > 0.9
    np.testing.assert_allclose(model.predict_proba(1e6 * table).sum(axis=1), 1)


def test_it2_fnn_follows_equations_2_to_7():
    table, labels = load_iris(return_X_y=True)
    model = IT2FNNClassifier(4, clip_quantile=None).fit(table, labels == 2)
    row, conclusions = table[70], model.consequents_ @ [-1, 1]
    strengths = [np.exp(-0.5 * ((row - model.centres_) / widths) ** 2).min(axis=1) for widths in model.widths_]
    output = sum(strength @ conclusions / strength.sum() for strength in strengths)
    np.testing.assert_allclose(model.firing_strengths([row])[0], strengths)
    assert model.predict_proba([row])[0, 1] == pytest.approx((output + 2) / 4)


def test_online_learning_adds_a_rule_only_where_a_row_is_misjudged_and_uncovered():
    table = np.r_[np.linspace(0, 0.1, 20), np.linspace(0.9, 1, 20)][:, None]
    model = IT2FNNClassifier(2, width=(0.05, 0.1), clip_quantile=None).fit(table, table[:, 0] > 0.5)
    model.learn_online([[0.05], [-1.0]], [True, False])  # covered though wrong; right though uncovered
    assert len(model.centres_) == 2
    model.learn_online([[2.0]], [False], narrowing=0.5)
    assert model.centres_[2:].tolist() == [[2.0]]
    np.testing.assert_allclose(model.widths_[:, 2], 0.5 * model.widths_[:, 0])
    assert model.predict([[2.0], [0.95]]).tolist() == [False, True]


def test_karnik_mendel_finds_the_true_interval():
    rng = np.random.default_rng(0)
    firing, consequents = np.sort(rng.random((20, 2, 6)), axis=1), rng.normal(size=6)
    for row, shares in zip(firing, ml_it2_felm.karnik_mendel_shares(firing, consequents), strict=True):
        means = [np.average(consequents, weights=corner) for corner in itertools.product(*row.T)]
        assert shares @ consequents == pytest.approx((min(means) + max(means)) / 2)
