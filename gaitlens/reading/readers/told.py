"""Reading the columns that an option or a known name gives. Only what those leave open is searched for."""

from collections.abc import Sequence

from gaitlens.errors import RefusalError
from gaitlens.reading.containers import Grid
from gaitlens.reading.mending.clocks import Track
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers.behaviour.search import Search, no_force, rows_with, side_rows
from gaitlens.reading.readers.columns import find_time, find_told
from gaitlens.reading.readers.feet import BOTH, read_columns
from gaitlens.reading.recording import FEET, SENSORS_PER_FOOT


def read_as_told(grid: Grid, options: ReadOptions, wanted: Sequence[int] = BOTH) -> list[Track]:
    flags, given = [f"--{foot}-column" for foot in FEET], (options.left_column, options.right_column)
    told = {foot: find_told(grid, given[foot] or "", flags[foot]) for foot in wanted}
    added = not all(each.listed and len(each.columns) == SENSORS_PER_FOOT for each in told.values())
    rows = {foot: rows_with(grid, *each.rows, flags[foot]) for foot, each in told.items() if each.rows}
    if not rows and len(told) == 2 and told[0] == told[1]:
        rows = dict(enumerate(side_rows(grid) or []))
    if not rows and not any(each.by_pattern for each in told.values()):
        feet = [told[foot].columns if foot in told else [] for foot in BOTH]
        return read_known(grid, grid.header[:-3:-1], feet, options, wanted, added=added)

    search, tracks = Search(grid, options, [i for each in told.values() for i in each.columns]), list[Track]()
    for foot, each in told.items():
        if each.columns and not each.by_pattern:
            track = search.track_of(foot, each.columns, rows.get(foot))
        elif found := search.track(foot, each.columns or search.of_file(foot), rows.get(foot), each.columns):
            track = found  # P* also matches Pitch and Packet, which the signals leave out
        else:
            raise no_force(f"Add them to {flags[foot]}, after a comma.")
        tracks.append(track.added_up() if added else track)
    return tracks


def read_known(
    grid: Grid,
    name_rows: list[list[str]],
    feet: list[list[int]],
    options: ReadOptions,
    wanted: Sequence[int] = BOTH,
    *,
    added: bool,
) -> list[Track]:
    """Each foot's known columns. The time is searched for unless a name or an option gives it or the rate."""
    try:
        time = named_time(grid, name_rows, options)
        settled = time is not None or options.sample_rate_hz is not None
    except RefusalError as refusal:
        if refusal.code != "ambiguous_columns":
            raise
        time, settled = None, False
    if settled:
        return read_columns(grid, time, feet, options, wanted, added=added)
    search = Search(grid, options, [i for foot in wanted for i in feet[foot]])
    tracks = [search.track_of(foot, feet[foot]) for foot in wanted]
    return [track.added_up() if added else track for track in tracks]


def named_time(grid: Grid, name_rows: list[list[str]], options: ReadOptions) -> int | None:
    found = (find_time(grid, names, options) for names in [*name_rows, [""] * grid.width])
    return next((column for column in found if column is not None), None)
