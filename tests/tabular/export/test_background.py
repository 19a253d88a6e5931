import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import gaitlens
from gaitlens.models import IT2FNNClassifier, MLIT2FELMClassifier
from tests.tabular.patients import patients, pipeline

TABLE, LABELS = patients()
GRADES = np.where(LABELS == "stroke", "stroke", np.where(TABLE["glucose"] + TABLE["age"] > 150, "watch", "none"))


def copies(served, table):
    """For each background row, how many of the table's are the same."""
    same = np.isclose(np.array(served.spec.background)[:, None], served.encode(table).table, rtol=0, atol=1e-6)
    return same.all(axis=2).sum(axis=1)


@pytest.mark.parametrize(
    ("estimator", "labels"),
    [(IT2FNNClassifier(), LABELS), (IT2FNNClassifier(), GRADES), (MLIT2FELMClassifier((16,), 20), LABELS)],
    ids=["rare class", "three classes", "felm"],
)
def test_the_default_stands_for_the_whole_table_and_keeps_none_of_it(exported, estimator, labels):
    model, rows = pipeline(estimator).fit(TABLE, labels), TABLE[:40]
    served = exported(model, TABLE)
    ours = served.explain(rows, target="stroke")
    real = exported(model, TABLE, background=TABLE[-300:]).explain(rows, target="stroke")
    assert ours.base_values == pytest.approx(model.predict_proba(TABLE)[:, 1].mean(), abs=0.002)
    assert real.base_values == pytest.approx(model.predict_proba(TABLE[-300:])[:, 1].mean(), abs=1e-6)
    assert np.abs(ours.values - real.values).sum() < 0.25 * np.abs(real.values).sum()
    assert not copies(served, TABLE).any()

    means = pd.DataFrame([each.shap.values for each in served.predict(TABLE[:600])]).abs().mean()
    assert served.spec.importance == pytest.approx(means.to_dict(), abs=0.2 * means.max())


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 1], [2, 2]],
        [[1, 1], [2, 2], [3, 3]],
        [[0, 1], [1, 0], [1, 1], [0, 0]],
        [[90, 90]] * 3 + [[i, i % 7] for i in range(30)],
    ],
    ids=["two", "one is the mean", "flags", "a far cluster of one row"],
)
def test_a_tiny_table_or_cluster_gives_no_row_away(exported, rows):
    table = np.array(rows, dtype=float)
    served = exported(IT2FNNClassifier(2).fit(table, np.arange(len(table)) % 2), table)
    assert not copies(served, table).any()


def test_of_categories_alone_only_a_row_that_many_share_is_kept(exported):
    table = TABLE[["ward", "smoker", "hypertension"]][:150].fillna("west").astype(str)
    model = make_pipeline(OneHotEncoder(), IT2FNNClassifier(6)).fit(table, GRADES[:150] == "none")
    served = exported(model, table)
    assert table.value_counts().min() < 5
    assert all(count == 0 or count >= 5 for count in copies(served, table))
    assert served.explain(table[:1]).base_values == pytest.approx(model.predict_proba(table)[:, 1].mean(), abs=0.002)


def test_what_cannot_be_a_background_is_refused(exported):
    table = TABLE[["age", "glucose"]]
    model = IT2FNNClassifier(2).fit(table, LABELS)
    for rows, options, message in (
        (table[:1], {}, "too few different rows"),
        (table, {"background": table}, "1 to 1000 rows"),
        (table, {"background": table[["age"]]}, "background: .* glucose"),
    ):
        with pytest.raises(gaitlens.RefusalError, match=message):
            exported(model, rows, **options)
