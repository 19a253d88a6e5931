"""Files, folders, globs and zips -> the recordings to score, one at a time."""

import glob
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path, PurePosixPath

from gaitlens.batch.inputs import archives, wfdb_records
from gaitlens.batch.inputs.items import Item
from gaitlens.batch.inputs.lists import Owners, is_list_of_pairs, listed_feet, listed_files
from gaitlens.batch.inputs.pairs import pair_as_listed, pair_by_name
from gaitlens.errors import RefusalError
from gaitlens.reading.containers.zips import Archive


def find_items(
    inputs: Iterable[str], skip: Collection[Path] = (), pair_feet: bool = False, feet: Sequence[Owners] = ()
) -> Iterator[Item]:
    """`feet` are from lists with a right_file column. What they leave single, `pair_feet` pairs by name."""
    places, feet, skip = list[str](), list(feet), list(skip)
    for given in inputs:
        if is_list_of_pairs(listing := Path(given)):
            places += listed_files(listing)
            feet += listed_feet(listing, [listing.parent])
            skip.append(listing)
        else:
            places.append(given)
    items = _find(places, skip)
    for listed in feet:
        items = pair_as_listed(items, listed)
    return pair_by_name(items) if pair_feet else items


def _find(inputs: Iterable[str], skip: Collection[Path]) -> Iterator[Item]:
    """Hidden files are passed over; every other file gets a row, whatever its name, or is part of a record's."""
    records_in = lru_cache(maxsize=16)(wfdb_records.in_folder)
    skipped = {os.path.realpath(path) for path in skip}
    skipped_names = {path.name for path in skip}
    for given in inputs:
        found = False
        for file in files_of(given):
            if file.name not in skipped_names or os.path.realpath(file) not in skipped:
                found = True
                yield from _items_in(file, records_in)
        if not found and os.path.realpath(given) not in skipped:
            raise RefusalError("no_files", f"{given} holds or matches no file. Check the path.")


def files_of(given: str) -> Iterator[Path]:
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
                if not _is_hidden(entry.name) and not _leads_back(entry):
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


def _items_in(file: Path, records_in: Callable[[Path], wfdb_records.Records]) -> Iterator[Item]:
    beside = records_in(file.parent)
    # Any part stands for its record. The journal takes each record once.
    if file.name in beside.header_of:
        file = file.with_name(beside.header_of[file.name])
    name, path = os.fsencode(file).decode(errors="backslashreplace"), str(file.absolute())
    try:
        archive = archives.of_recordings(file)
    except OSError:
        archive = None
    if archive is None:
        parts = [file, *map(file.with_name, beside.signals_of.get(file.name, ()))]
        yield Item(name, path, None, " ".join(map(_stamp, parts)))
        return
    with closing(archive):
        yield from _members(archive, name, path)


def _members(archive: Archive, name: str, path: str) -> Iterator[Item]:
    inside = wfdb_records.in_zip(archive)
    stamps = {entry.filename: f"{entry.file_size} {entry.CRC}" for entry in archive.infolist()}
    for number, entry in enumerate(archive.infolist()):
        member = entry.filename
        if not (entry.is_dir() or member in inside.header_of or any(map(_is_hidden, PurePosixPath(member).parts))):
            stamp = " ".join(stamps.get(part, "missing") for part in (member, *inside.signals_of.get(member, ())))
            yield Item(f"{name}/{member}", path, number, stamp)


def _stamp(file: Path) -> str:
    try:
        status = file.stat()
    except OSError:
        return "missing"
    # Copying can keep a file's size and its time of modification, but not its time of change.
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def _is_hidden(name: str) -> bool:
    return (name.startswith(".") and name != "..") or name == "__MACOSX"
