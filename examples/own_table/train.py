"""Fit IT2-FNN on a table that has nothing to do with gait, and export it.

Then run `gaitlens serve --model cancer.onnx`, or `gaitlens build --model cancer.onnx`.
"""

from sklearn.datasets import load_breast_cancer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from gaitlens import export_table_model
from gaitlens.models import IT2FNNClassifier

cancer = load_breast_cancer()
table, names = cancer.data[:, -10:], cancer.feature_names[-10:]  # SHAP is exact up to 12 columns
model = make_pipeline(StandardScaler(), IT2FNNClassifier(n_rules=6)).fit(table, cancer.target_names[cancer.target])
export_table_model(model, table, "cancer.onnx", names)
