"""Table models of format 3 keep their numbers. Both were fitted on the made-up table of tests/tabular/patients.py."""

from pathlib import Path

import pytest

import gaitlens

STORED = Path(__file__).parent / "v3"
ROW = {"age": 66, "glucose": 120, "bmi": None, "hypertension": 0, "smoker": True, "ward": "east"}


@pytest.mark.parametrize(
    ("name", "label", "numbers"),
    [
        ("table", "stroke", (0.365466, 0.179962, 0.146916)),
        ("calibrated_table", "none", (0.403196, 0.180343, 0.059528)),
    ],
)
def test_the_threshold_weighted_background_and_ranges_hold(name, label, numbers):
    model = gaitlens.TableModel(STORED / f"{name}.onnx")
    usual, mmol = model.predict([ROW, ROW | {"glucose": 6.7}], target="stroke")
    assert (usual.label, usual.warnings, [note.code for note in mmol.warnings]) == (label, [], ["out_of_range"])
    found = usual.probabilities["stroke"], usual.shap.base_value, usual.shap.values["ward"]
    assert found == pytest.approx(numbers, abs=1e-5)


def test_the_rules_and_importance_hold():
    model = gaitlens.TableModel(STORED / "table.onnx")
    assert "6. IF age is high (over 59.4) AND ward is east THEN stroke (47% of 34 rows)" in str(model)
    assert model.spec.importance["age"] == pytest.approx(0.124229, abs=1e-6)
