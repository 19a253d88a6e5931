"""The base of every type that is written as JSON."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Schema(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


def left_out_if_none(description: str | None = None) -> Any:
    """The default of an optional field that JSON omits, rather than writing null."""
    return Field(None, description=description, exclude_if=lambda value: value is None)
