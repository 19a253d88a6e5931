"""Fit additive rules to a CSV as it comes, with its text and gaps; print them, score them and export them.

    python train.py patients.csv outcome

The second argument is the column to predict. docs/plugin.md writes a made-up patients.csv.
Then run `gaitlens serve --model patients.onnx`, or `gaitlens build --model patients.onnx`.
"""

import argparse
from pathlib import Path

import pandas as pd
from sklearn.model_selection import StratifiedKFold, cross_val_score

from gaitlens import export_table_model
from gaitlens.models import AdditiveIT2FNNClassifier

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("csv", type=Path)
parser.add_argument("label")
asked = parser.parse_args()

X = pd.read_csv(asked.csv).dropna(subset=asked.label)
y = X.pop(asked.label)
model = AdditiveIT2FNNClassifier().fit(X, y)
print(model)
folds = StratifiedKFold(5, shuffle=True, random_state=0)
print(f"AUC on held-out rows: {cross_val_score(model, X, y, cv=folds, scoring='roc_auc_ovr').mean():.3f}")
export_table_model(model, X, f"{asked.csv.stem}.onnx")
