"""What the readers share: turning each foot's columns into its track."""

from collections.abc import Sequence

from gaitlens.errors import RefusalError
from gaitlens.reading.containers import Grid
from gaitlens.reading.mending.clocks import Track
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers.columns import read_timed
from gaitlens.reading.recording import FEET

BOTH = (0, 1)
ONE_FOOT_CURE = (
    "Export both feet, or give the left foot's file with the right foot's as --right-file "
    "(right_file over HTTP and in Python)."
)


def require_feet(feet: list[list[int]], wanted: Sequence[int] = BOTH) -> None:
    for foot in wanted:
        if feet[foot]:
            continue
        if len(wanted) == 1 and feet[1 - foot]:
            raise files_swapped(foot)
        raise RefusalError(
            "missing_foot",
            f"No force column was found for the {FEET[foot]} foot. {ONE_FOOT_CURE} "
            "If both are there, name the columns with --left-column and --right-column.",
        )


def files_swapped(foot: int) -> RefusalError:
    message = f"It holds the {FEET[1 - foot]} foot. Give the left foot's file first, and the right's as --right-file."
    return RefusalError("missing_foot", message)


def read_columns(
    grid: Grid,
    time: int | None,
    feet: list[list[int]],
    options: ReadOptions,
    wanted: Sequence[int] = BOTH,
    *,
    add_up: bool,
) -> list[Track]:
    require_feet(feet, wanted)
    time_s, values = read_timed(grid, time, [column for foot in wanted for column in feet[foot]], options)
    first = len(feet[wanted[0]])
    parts = [values[:first], values[first:]][: len(wanted)]
    return [Track(time_s, part.clip(-1e300, 1e300).sum(axis=0, keepdims=True) if add_up else part) for part in parts]
