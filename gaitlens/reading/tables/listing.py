"""Small tables of words, such as a cohort's list of files."""

from collections.abc import Iterator

from gaitlens.errors import RefusalError
from gaitlens.reading.tables.dialect import DELIMITERS, split, to_ascii_compatible
from gaitlens.reading.tables.table import bare_name


def read_listing(content: bytes, required: tuple[str, ...]) -> Iterator[tuple[int, dict[str, str]]]:
    """(line number, row) under the first line that has the required column names, in any case or order."""
    names: list[str] = []
    delimiter = ""
    for number, line in enumerate(to_ascii_compatible(content).splitlines(), 1):
        if not names:
            for delimiter in DELIMITERS:
                if set(required) <= set(found := [bare_name(cell) for cell in split(line, delimiter)]):
                    names = found
                    break
        elif cells := split(line, delimiter):
            yield number, dict(zip(names, cells, strict=False))
    if not names:
        raise RefusalError("bad_listing", f"The list must be a CSV whose header has the columns {', '.join(required)}.")
