"""Two files, each with one foot's force."""

from gaitlens.errors import RefusalError
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers.opening import Opened, Source, open_source
from gaitlens.reading.readers.plain import force_channel
from gaitlens.reading.recording import FEET
from gaitlens.reading.resampling import Track
from gaitlens.reading.tables import Table
from gaitlens.reading.tables.columns import find_named, find_time, read_timed


def read_pair(sources: tuple[Source, Source], options: ReadOptions) -> tuple[list[Track], list[Opened]]:
    files, feet = [], []
    for foot, source in enumerate(sources):
        try:
            files.append(open_source(source, options))
            feet.append(_read_foot(files[-1].table, foot, options))
        except RefusalError as refusal:
            raise refusal.about(f"The {FEET[foot]} foot's file") from None
    return feet, files


def _read_foot(table: Table, foot: int, options: ReadOptions) -> Track:
    names = table.header[-1] if table.header else [""] * table.width
    time = find_time(table, names, options)
    time = table.numeric[0] if time is None and options.sample_rate_hz is None else time
    option, given = f"--{FEET[foot]}-column", (options.left_column, options.right_column)[foot]
    others = [i for i in table.numeric if i != time]
    named = [i for i in others if (channel := force_channel(names[i])) and channel[0] == foot]
    columns = [find_named(table, given, option)] if given else named or others
    if len(columns) != 1:
        raise RefusalError("unknown_columns", f"It is not clear which column holds the force. Name it with {option}.")
    return Track(*read_timed(table, time, columns, options))
