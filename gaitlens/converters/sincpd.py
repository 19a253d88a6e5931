"""SincPD -> ONNX. The cut-off frequencies are folded into ordinary Conv kernels."""

from math import gcd

import numpy as np
import onnx

from gaitlens.converters.graph import Graph
from gaitlens.converters.layers import as_array, convert_layers, mean_of_pairs
from gaitlens.models.sincpd import STAGES, SincPD
from gaitlens.reading.recording import RATE_HZ, SENSORS_PER_FOOT
from gaitlens.signals.walk import WINDOW_S


def export_sincpd(network: SincPD) -> onnx.ModelProto:
    """`windows` (n, 2, 8, 1000) -> the three outputs of `SincPD.forward`."""
    graph, samples = Graph(), WINDOW_S * RATE_HZ
    views = "windows"
    if network.settings.view == "difference":
        views = graph.op("Sub", views, graph.op("Gather", views, [1, 0], axis=1))
    views = graph.op("Reshape", views, [-1, SENSORS_PER_FOOT, 1, samples])
    filtered, normal = [], []
    for sensor, bank in enumerate(network.sinc_banks):
        force = graph.op("Gather", views, [sensor], axis=1)
        filtered.append(_filter(graph, force, as_array(bank.kernels()), network.settings.stride, samples))
        normal.append(convert_layers(graph, [bank.norm], filtered[-1]))
    embedding = convert_layers(graph, network.trunk, graph.op("Concat", *normal, axis=1))
    filters = sum(len(bank.log_low_hz) for bank in network.sinc_banks)
    signals = graph.op("Concat", *filtered, axis=1)
    mean_of_pairs(graph, graph.op("GlobalAveragePool", graph.op("Mul", signals, signals)), filters, "energy")
    mean_of_pairs(graph, convert_layers(graph, network.diagnosis, embedding), 2, "diagnosis")
    mean_of_pairs(graph, convert_layers(graph, network.severity, embedding), STAGES, "severity")
    return graph.to_model(
        "sincpd",
        {"windows": ["n", 2, SENSORS_PER_FOOT, samples]},
        {"diagnosis": ["n", 2], "severity": ["n", STAGES], "energy": ["n", filters]},
    )


def _filter(graph: Graph, force: str, kernels: np.ndarray, stride: int, samples: int) -> str:
    """(n, 1, 1, samples) -> (n, filters, 1, steps).

    A bank's few filters would leave most vector lanes idle, so shifted copies of each compute several steps at once.
    """
    steps = (samples - kernels.shape[1]) // stride + 1
    together = gcd(steps, 4)
    shifted = [np.pad(kernels, [(0, 0), (stride * i, stride * (together - 1 - i))]) for i in range(together)]
    copies = np.stack(shifted, axis=1).reshape(together * len(kernels), 1, 1, -1)
    filtered = graph.op("Conv", force, copies, strides=[1, stride * together])
    by_step = graph.op("Reshape", filtered, [-1, len(kernels), together, steps // together])
    return graph.op("Reshape", graph.op("Transpose", by_step, perm=[0, 1, 3, 2]), [-1, len(kernels), 1, steps])
