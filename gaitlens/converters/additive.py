"""Additive IT2-FNN -> ONNX."""

import numpy as np

from gaitlens.converters.graph import Graph
from gaitlens.models import AdditiveIT2FNNClassifier
from gaitlens.models.additive.scorecard import MOST_CONDITIONS, for_each_class, layout


def output_shapes(model: AdditiveIT2FNNClassifier) -> dict[str, list[int]]:
    rules, classes = len(model.rules_), len(model.classes_)
    return {
        "scores": [classes],
        "firing": [2, rules],
        "points": [rules, classes],
        "membership": [2, rules, MOST_CONDITIONS],
    }


def build(graph: Graph, model: AdditiveIT2FNNClassifier, table: str, explain: bool) -> dict[str, str]:
    """`table` is coded. With two classes, each one's score is its log-odds."""
    columns, (anchor, level, span, bend, gap) = layout(model.rules_)
    values = graph.op("Gather", table, columns, axis=1)
    apart = graph.op("Sub", values, anchor)
    line = graph.op("Add", graph.op("Div", apart, span), graph.op("Mul", graph.op("Abs", apart), bend))
    degree = graph.clip(graph.op("Add", line, level), np.array([0.0, 1.0]))
    # IsNaN takes doubles only from opset 20.
    degree = graph.op("Unsqueeze", graph.op("Where", graph.op("Equal", values, values), degree, gap), [1])
    lower_and_upper = 2 * model.footprint * np.array([-1.0, 1.0])[:, None, None]
    half_width = graph.op("Mul", graph.op("Mul", degree, graph.op("Sub", 1.0, degree)), lower_and_upper)
    membership = graph.op("Add", degree, half_width)
    firing = graph.reduce("Prod", membership, [3])
    points = graph.op(
        "Mul", graph.op("Unsqueeze", graph.reduce("Mean", firing, [1]), [2]), for_each_class(model.points_)
    )
    scores = graph.op("Add", graph.reduce("Sum", points, [1]), for_each_class(model.base_))
    # Of two opposite log-odds, the softmax of the halves is the sigmoid.
    logits = graph.op("Mul", scores, 0.5) if len(model.base_) == 1 else scores
    return {
        "probabilities": graph.op("Softmax", logits, axis=1),
        "scores": scores,
        "firing": firing,
        "points": points,
        "membership": membership,
    }
