"""What the readers share: turning each foot's columns into its track."""

from gaitlens.errors import RefusalError
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.recording import FEET
from gaitlens.reading.resampling import Track
from gaitlens.reading.tables import Table
from gaitlens.reading.tables.columns import read_timed


def require_both(feet: list[list[int]]) -> None:
    for name, columns in zip(FEET, feet, strict=True):
        if not columns:
            raise RefusalError(
                "missing_foot",
                f"No force column was found for the {name} foot. Export both insoles, "
                "or name the columns with --left-column and --right-column.",
            )


def read_columns(
    table: Table, time: int | None, feet: list[list[int]], options: ReadOptions, *, add_up: bool
) -> list[Track]:
    require_both(feet)
    time_s, values = read_timed(table, time, feet[0] + feet[1], options)
    parts = values[: len(feet[0])], values[len(feet[0]) :]
    return [Track(time_s, part.clip(-1e300, 1e300).sum(axis=0, keepdims=True) if add_up else part) for part in parts]
