"""SincPD -> ONNX. The cut-off frequencies are folded into ordinary Conv kernels."""

import onnx

from gaitlens.converters.graph import Graph
from gaitlens.converters.layers import as_array, convert_layers, mean_of_pairs
from gaitlens.models.sincpd import STAGES, SincPD
from gaitlens.signals.recording import RATE_HZ, SENSORS_PER_FOOT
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
        kernels = as_array(bank.kernels())[:, None, None]
        force = graph.op("Gather", views, [sensor], axis=1)
        filtered.append(graph.op("Conv", force, kernels, strides=[1, network.settings.stride]))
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
