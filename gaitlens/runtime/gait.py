"""The `gait` section of a result, which no model has a part in."""

from collections.abc import Mapping

from pydantic import Field

from gaitlens.schema import Schema
from gaitlens.signals.walk import Walk


class Gait(Schema):
    """Measured on the steady strides."""

    strides: int = Field(description="Of both feet together.")
    strides_left_out: int = Field(description="Starts, stops, turns, and strides across a gap.")
    stride_time_s: float
    swing_time_left_s: float
    swing_time_right_s: float
    cadence_steps_per_min: float
    swing_pct: float
    stride_time_cv_pct: float
    swing_time_cv_pct: float
    swing_asymmetry_pct: float


def gait_section(walk: Walk, features: Mapping[str, float]) -> Gait:
    left, right = walk.strides
    return Gait(
        strides=walk.stride_count,
        strides_left_out=sum(len(foot.used) for foot in walk.found) - walk.stride_count,
        swing_time_left_s=left.swing_time_s.mean(),
        swing_time_right_s=right.swing_time_s.mean(),
        cadence_steps_per_min=120 / features["stride_time_s"],
        **{name: features[name] for name in Gait.model_fields if name in features},
    )
