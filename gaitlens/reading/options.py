"""What a user can say about a file that does not say it itself."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class ReadOptions(BaseModel):
    """Columns are given by name or by number, counting from 1."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    sample_rate_hz: float | None = Field(None, description="Samples a second. It overrides a time column.")
    time_column: str | None = Field(None, description="The column that holds the time.")
    left_column: str | None = Field(
        None,
        description="The left foot's force. Separate several with commas: 8 are taken as the PhysioNet "
        "sensors in order, and any other number is added up.",
    )
    right_column: str | None = Field(None, description="The right foot's force, likewise.")
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(None, description="The unit of a numeric time column.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    sheet: int | None = Field(None, description="The workbook's sheet, counting from 1.")
    device: str | None = Field(
        None, description="What recorded the walk: `physionet`, or a name of your own. Else the content decides."
    )
    from_s: float | None = Field(None, description="Use the part from this many seconds after the recording's start.")
    to_s: float | None = Field(None, description="Use the part up to this many seconds after the recording's start.")
