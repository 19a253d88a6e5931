"""Fit short IT2-FNN rules on a table that has nothing to do with gait, export them and print them.

Then run `gaitlens serve --model cancer.onnx`, or `gaitlens build --model cancer.onnx`.
"""

from sklearn.datasets import load_breast_cancer

from gaitlens import TableModel, export_table_model
from gaitlens.models import IT2FNNClassifier

cancer = load_breast_cancer(as_frame=True)
model = IT2FNNClassifier(n_rules=6, max_conditions=3).fit(cancer.data, cancer.target_names[cancer.target])
export_table_model(model, cancer.data, "cancer.onnx")
print(TableModel("cancer.onnx"))
