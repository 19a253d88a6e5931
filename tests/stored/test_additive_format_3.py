"""Additive rules of format 3 keep their numbers. The made-up table of tests/models/known_rules.py gave them."""

from pathlib import Path

import pytest

import gaitlens

FILE = Path(__file__).parent / "v3" / "additive_table.onnx"
ROW = {"age": 50, "glucose": 110, "bmi": None, "smoker": True, "work": "ship"}


def test_the_points_threshold_and_shap_values_hold():
    found = gaitlens.TableModel(FILE).predict(ROW, target="stroke")
    assert (found.label, [rule.number for rule in found.rules]) == ("stroke", [8, 5, 4, 3, 7, 1])
    pair = found.rules[2]
    assert pair.text == "IF smoker is yes AND glucose is high (from 101, fully at 139) THEN +2.03 for stroke"
    assert (pair.firing_lower, pair.firing_upper) == pytest.approx((0.164543, 0.309141), abs=1e-6)
    numbers = found.probabilities["stroke"], found.shap.base_value, found.shap.values["smoker"]
    assert numbers == pytest.approx((0.449461, -0.796175, 0.921869), abs=1e-6)


def test_the_text_and_warnings_hold():
    model = gaitlens.TableModel(FILE)
    assert str(model).splitlines()[1:3] == [
        "base: -1.52",
        "+0.94  IF age is high (from 49, fully at 77)  [59% of rows]",
    ]
    rows = [ROW, ROW | {"work": "?", "age": None}, ROW | {"work": "mine", "glucose": 6.1}]
    codes = [[note.code for note in each.warnings] for each in model.predict(rows)]
    assert codes == [["unseen_category"], ["unseen_gap"], ["out_of_range"]]
