"""Serves what train.py exported, with rule firing and SHAP values."""

import bentoml

from gaitlens import TableModel, TablePrediction


@bentoml.service
class Cancer:
    def __init__(self) -> None:
        self.model = TableModel("cancer.onnx")

    @bentoml.api
    def predict(self, row: dict[str, float]) -> TablePrediction:
        return self.model.predict(row)
