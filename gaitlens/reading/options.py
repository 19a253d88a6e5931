"""What a user can say about a file that does not say it itself."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

# These are about one recording, and not about how its device writes files.
_OF_ONE_RECORDING = {"device", "from_s", "to_s"}

KeptOptions = dict[str, str | bool | int | float]


class ReadOptions(BaseModel):
    """Columns are given by name or by number, counting from 1."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    sample_rate_hz: float | None = Field(None, description="Samples a second. It overrides a time column.")
    time_column: str | None = Field(None, description="The column that holds the time.")
    left_column: str | None = Field(
        None,
        description="The left foot's force. Several, as a range (2-9), a pattern (P*) or with commas, are added up, "
        "except that a list of 8 is taken as the PhysioNet sensors in order.",
    )
    right_column: str | None = Field(None, description="The right foot's force, likewise.")
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(None, description="The unit of a numeric time column.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    sheet: int | None = Field(None, description="The workbook's sheet, counting from 1.")
    align_feet: bool | None = Field(
        None, description="Remove an offset between the feet's clocks, by taking the steps to be even on average."
    )
    belts: bool | None = Field(
        None, description="Whether the forces are from a split-belt treadmill, where a step can cross over."
    )
    device: str | None = Field(
        None, description="What recorded the walk: `physionet`, or a name of your own. Else the content decides."
    )
    from_s: float | None = Field(None, description="Use the part from this many seconds after the recording's start.")
    to_s: float | None = Field(None, description="Use the part up to this many seconds after the recording's start.")


def worth_keeping(options: ReadOptions) -> KeptOptions:
    """What holds for every file of the device."""
    return options.model_dump(exclude=_OF_ONE_RECORDING, exclude_none=True)


def over_kept(options: ReadOptions, kept: KeptOptions) -> ReadOptions:
    """The caller's options, and the kept ones wherever the caller says nothing."""
    unsaid = {name: value for name, value in kept.items() if getattr(options, name) is None}
    if options.time_column or options.time_unit:
        unsaid.pop("sample_rate_hz", None)  # it would override the caller's times
    return options.model_copy(update=unsaid)
