"""A made-up table of customers, with text, gaps and a column that no model should read."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from gaitlens.models import IT2FNNClassifier

# Exported from `fitted`, and never rewritten: it is also the stored sample of format 2.
MODEL = Path(__file__).parents[1] / "stored" / "v2" / "table.onnx"
NUMBERS = ["age", "income (€)"]


def customers(rows=240):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "id": [f"c{number}" for number in range(rows)],
            "age": random.normal(45, 12, rows).round(),
            "city": random.choice(["Oslo", "Köln", "NA"], rows),
            "income (€)": random.normal(52_000, 9_000, rows).round(2),
            "plan": random.choice([1, 2, 3], rows),
            "member": random.random(rows) < 0.5,
        }
    )
    leaves = (table["age"] - 45) / 12 + 2 * (table["city"] == "Oslo") + random.normal(0, 0.3, rows) > 0.7
    for column in ("age", "city"):
        table.loc[random.random(rows) < 0.1, column] = np.nan
    return table, np.where(leaves, "leaves", "stays")


def pipeline(estimator=None, numbers=None, text=None):
    numbers = numbers or [SimpleImputer(), StandardScaler()]
    text = text or [SimpleImputer(strategy="most_frequent"), OneHotEncoder(handle_unknown="ignore")]
    columns = make_column_transformer(
        (make_pipeline(*numbers), NUMBERS),
        (make_pipeline(*text), ["city"]),
        (OneHotEncoder(drop="if_binary"), ["plan", "member"]),
        sparse_threshold=0,
    )
    return make_pipeline(columns, estimator or IT2FNNClassifier(8))


@cache
def fitted():
    return pipeline().fit(*customers())
