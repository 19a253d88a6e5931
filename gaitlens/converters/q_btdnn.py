"""Q-BTDNN -> ONNX."""

import numpy as np
import onnx

from gaitlens.converters.graph import Graph
from gaitlens.converters.layers import convert_layers, mean_of_pairs
from gaitlens.models.q_btdnn import CLASSES, QBTDNN
from gaitlens.signals.recording import SENSORS_PER_FOOT


def export_q_btdnn(network: QBTDNN) -> onnx.ModelProto:
    """`windows` (n, 2, 8, any length) -> the four `logits`, and the same regrouped for each task."""
    graph = Graph()
    both_orders = graph.op("Gather", graph.op("Mul", "windows", network.settings.input_gain), [0, 1, 1, 0], axis=1)
    shape = graph.op("Concat", [-1, 2 * SENSORS_PER_FOOT, 1], graph.op("Shape", "windows", start=3), axis=0)
    logits = convert_layers(graph, network.layers, graph.op("Reshape", both_orders, shape))
    logits = mean_of_pairs(graph, logits, CLASSES, "logits")
    stages = graph.op("Gather", logits, np.arange(1, CLASSES), axis=1, output="severity")
    any_stage = graph.reduce("LogSumExp", stages, [1], keep=True)
    graph.op("Concat", graph.op("Gather", logits, [0], axis=1), any_stage, axis=1, output="diagnosis")
    return graph.to_model(
        "q_btdnn",
        {"windows": ["n", 2, SENSORS_PER_FOOT, "samples"]},
        {"logits": ["n", CLASSES], "diagnosis": ["n", 2], "severity": ["n", CLASSES - 1]},
    )
