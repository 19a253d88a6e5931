"""A made-up table of patients, with text, flags, gaps and a rare class."""

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler


def patients(rows=1500, seed=0, log_odds=-4.3):
    """`log_odds` are those of a stroke at the age of 45."""
    random = np.random.default_rng(seed)
    age = random.uniform(1, 85, rows).round()
    table = pd.DataFrame(
        {
            "age": age,
            "glucose": (55 + random.lognormal(3.7, 0.6, rows)).round(1),
            "bmi": random.normal(22 + age / 10, 4).round(1),
            "hypertension": (random.random(rows) < age / 400).astype(int),
            "smoker": random.random(rows) < 0.3,
            "ward": random.choice(["east", "north", "west"], rows, p=[0.2, 0.1, 0.7]),
        }
    )
    risk = 0.07 * (age - 45) + 0.008 * (table["glucose"] - 100) + table["hypertension"] + (table["ward"] != "west")
    labels = np.where(random.random(rows) < expit(log_odds + risk), "stroke", "none")
    for column in ("bmi", "ward"):
        table.loc[random.random(rows) < 0.06, column] = np.nan
    return table, labels


def pipeline(estimator):
    numbers = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler())
    text = make_pipeline(SimpleImputer(strategy="most_frequent"), OneHotEncoder(handle_unknown="ignore"))
    columns = make_column_transformer(
        (numbers, ["age", "glucose", "bmi", "hypertension"]),
        (OneHotEncoder(drop="if_binary"), ["smoker"]),
        (text, ["ward"]),
        sparse_threshold=0,
    )
    return make_pipeline(columns, estimator)
