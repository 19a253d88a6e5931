"""Spares a graph the work on features that no rule tests."""

import copy
from typing import Any

from onnx import TensorProto
from skl2onnx import update_registered_converter
from sklearn.base import BaseEstimator

from gaitlens.models import IT2FNNClassifier


class _Columns(BaseEstimator):  # type: ignore[misc]
    """A step that exists only to be converted. skl2onnx's own selectors fail when they keep column 0 alone."""

    def __init__(self, places: list[int]) -> None:
        self.places = places


def narrowed(estimator: Any) -> list[Any]:
    """Steps whose graph gives the estimator's probabilities and firing."""
    if not isinstance(estimator, IT2FNNClassifier) or len(estimator.used_features_) == estimator.n_features_in_:
        return [estimator]
    places, narrow = [int(place) for place in estimator.used_features_], copy.copy(estimator)
    if hasattr(narrow, "feature_names_in_"):
        del narrow.feature_names_in_
    narrow.n_features_in_ = len(places)
    narrow.limits_, narrow.centres_, narrow.widths_ = (
        each[..., places] for each in (estimator.limits_, estimator.centres_, estimator.widths_)
    )
    return [_Columns(places), narrow]


def _calculate_shape(operator: Any) -> None:
    operator.outputs[0].type = type(operator.inputs[0].type)([None, len(operator.raw_operator.places)])


def _convert(scope: Any, operator: Any, container: Any) -> None:
    places, name = operator.raw_operator.places, scope.get_unique_variable_name("places")
    container.add_initializer(name, TensorProto.INT64, [len(places)], places)
    ends = [operator.inputs[0].full_name, name], operator.outputs[0].full_name
    container.add_node("Gather", *ends, op_version=13, name=scope.get_unique_operator_name("Gather"), axis=1)


update_registered_converter(_Columns, "GaitLensColumns", _calculate_shape, _convert)
