"""The torch layers that the two networks use -> ONNX nodes. Signals are (n, channels, 1, steps).

The spare axis lets ONNX Runtime use its much faster two-dimensional convolutions.
"""

from collections.abc import Iterable

import numpy as np
from torch import Tensor, nn

from gaitlens.converters.graph import Graph


def as_array(tensor: Tensor | None) -> np.ndarray:
    if tensor is None:
        raise ValueError("Only layers with a bias and running statistics can be converted.")
    return tensor.detach().numpy()


def convert_layers(graph: Graph, layers: Iterable[nn.Module], values: str) -> str:
    for layer in layers:
        values = _convert(graph, layer, values)
    return values


def _convert(graph: Graph, layer: nn.Module, values: str) -> str:
    match layer:
        case nn.Conv1d():
            kernels = as_array(layer.weight)[:, :, None]
            return graph.op("Conv", values, kernels, as_array(layer.bias), strides=[1, *layer.stride])
        case nn.BatchNorm1d():
            parts = (layer.weight, layer.bias, layer.running_mean, layer.running_var)
            return graph.op("BatchNormalization", values, *map(as_array, parts), epsilon=layer.eps)
        case nn.GroupNorm(num_groups=1):
            centred = graph.op("Sub", values, graph.reduce("Mean", values, [1, 2, 3], keep=True))
            variance = graph.reduce("Mean", graph.op("Mul", centred, centred), [1, 2, 3], keep=True)
            normal = graph.op("Div", centred, graph.op("Sqrt", graph.op("Add", variance, layer.eps)))
            scale, shift = (as_array(part)[:, None, None] for part in (layer.weight, layer.bias))
            return graph.op("Add", graph.op("Mul", normal, scale), shift)
        case nn.Linear():
            return graph.op("Gemm", values, as_array(layer.weight), as_array(layer.bias), transB=1)
        case nn.LeakyReLU():
            return graph.op("LeakyRelu", values, alpha=layer.negative_slope)
        case nn.MaxPool1d():
            return graph.op("MaxPool", values, kernel_shape=[1, layer.kernel_size], strides=[1, layer.stride])
        case nn.AdaptiveAvgPool1d(output_size=1):
            return graph.op("GlobalAveragePool", values)
        case nn.ReLU():
            return graph.op("Relu", values)
        case nn.Sigmoid():
            return graph.op("Sigmoid", values)
        case nn.Flatten():
            return graph.op("Flatten", values)
        case nn.Dropout():
            return values
    raise ValueError(f"No converter for the layer {layer}.")


def mean_of_pairs(graph: Graph, values: str, size: int, output: str) -> str:
    """(2n, size) -> (n, size): the mean over each window's two views."""
    return graph.op("Identity", graph.reduce("Mean", graph.op("Reshape", values, [-1, 2, size]), [1]), output=output)
