"""A file, folder or glob on this machine -> its recordings."""

import glob
import os
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from gaitlens.batch.inputs import archives, wfdb_records
from gaitlens.batch.inputs.items import Item, is_hidden, members


def files_of(given: str) -> Iterator[Path]:
    given = given.removeprefix("file://")
    # A file may really be called "walk [1].txt".
    is_pattern = not os.path.lexists(given) and glob.has_magic(given)
    for place in glob.iglob(given, recursive=True) if is_pattern else [given]:  # noqa: PTH207
        yield from _files_under(Path(place))


def _files_under(place: Path) -> Iterator[Path]:
    if not place.is_dir():
        yield place
        return
    try:
        with os.scandir(place) as entries:
            for entry in entries:
                if not is_hidden(entry.name) and not _leads_back(entry):
                    yield from _files_under(Path(entry.path))
    except OSError:
        yield place  # its row will say that it cannot be opened


def _leads_back(entry: os.DirEntry[str]) -> bool:
    """Whether this is a link to a folder that we are already inside."""
    path = Path(entry.path).absolute()
    return (
        entry.is_symlink()
        and entry.is_dir()
        and any(above.resolve().is_relative_to(path.resolve()) for above in path.parents)
    )


def items_in(file: Path, records_in: Callable[[Path], wfdb_records.Records]) -> Iterator[Item]:
    beside = records_in(file.parent)
    # Any part stands for its record. The journal takes each record once.
    if file.name in beside.header_of:
        file = file.with_name(beside.header_of[file.name])
    name, path = os.fsencode(file).decode(errors="backslashreplace"), str(file.absolute())
    try:
        archive = archives.on_disk(file)
    except OSError:
        archive = None
    if archive is None:
        parts = [file, *map(file.with_name, beside.signals_of.get(file.name, ()))]
        yield Item(name, path, None, " ".join(map(_stamp, parts)))
        return
    with closing(archive):
        yield from members(archive, Item(name, path, None, _stamp(file)))


def _stamp(file: Path) -> str:
    try:
        status = file.stat()
    except OSError:
        return "missing"
    # Copying can keep a file's size and its time of modification, but not its time of change.
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
