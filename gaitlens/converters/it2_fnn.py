"""IT2-FNN -> ONNX."""

from gaitlens.converters.graph import Graph
from gaitlens.converters.tabular import rule_output_shapes
from gaitlens.models import IT2FNNClassifier


def output_shapes(model: IT2FNNClassifier) -> dict[str, list[int]]:
    return {**rule_output_shapes(model), "log_membership": list(model.widths_.shape)}


def build(graph: Graph, model: IT2FNNClassifier, table: str, explain: bool) -> dict[str, str]:
    rows = graph.op("Unsqueeze", graph.clip(table, model.limits_), [1, 2])
    distance = graph.op("Div", graph.op("Sub", rows, model.centres_), model.widths_)
    log_membership = graph.op("Mul", graph.op("Mul", distance, distance), -0.5)
    log_firing = graph.reduce("Min", log_membership, [3])
    shares = graph.reduce("Mean", graph.op("Softmax", log_firing, axis=2), [1])
    scores = graph.op("MatMul", shares, model.consequents_)
    if not explain:
        return {"probabilities": scores, "scores": scores}
    return {
        "probabilities": scores,
        "scores": scores,
        "firing": graph.op("Exp", log_firing),
        "rule_shares": shares,
        "rule_scores": graph.op("Mul", graph.op("Unsqueeze", shares, [2]), model.consequents_),
        "log_membership": log_membership,
    }
