import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gaitlens
from gaitlens.models import IT2FNNClassifier, MLIT2FELMClassifier


@pytest.mark.parametrize("kind", [IT2FNNClassifier, MLIT2FELMClassifier])
def test_a_model_of_any_table_is_served_with_exact_explanations(tmp_path, kind):
    table, labels = load_iris(return_X_y=True, as_frame=True)
    fitted = make_pipeline(StandardScaler(), kind()).fit(table, labels)
    gaitlens.export_table_model(fitted, table, tmp_path / "iris.onnx")
    served = gaitlens.TableModel(tmp_path / "iris.onnx")
    answer = served.predict(table.iloc[140].to_dict())
    np.testing.assert_allclose(list(answer.probabilities.values()), fitted.predict_proba(table[140:141])[0], atol=1e-4)
    assert (answer.label, answer.shap_is_exact) == ("2", True)
    assert answer.shap.base_value + sum(answer.shap.values.values()) == pytest.approx(answer.probabilities["2"])
    assert answer.shap.largest(1)[0][0].startswith("petal")
    assert "(cm) is" in answer.rules[0].text
    with pytest.raises(gaitlens.RefusalError, match="petal width"):
        served.predict([1, 2, 3])
