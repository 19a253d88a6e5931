"""Files, folders, globs and zips -> the recordings to score, one at a time."""

import glob
import os
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath

from gaitlens.errors import RefusalError
from gaitlens.reading.tables.unpack import MOST_SENT_BYTES, load, too_large


@dataclass(frozen=True)
class Item:
    """A file, or a zip's `member`. `stamp` changes whenever the content may have."""

    name: str
    path: str
    member: int | None
    stamp: str

    def content(self) -> bytes:
        if self.member is None:
            return load(self.path)
        try:
            archive = _open_archive(self.path, Path(self.path).stat().st_mtime_ns)
            entry = archive.infolist()[self.member]
            if entry.file_size > MOST_SENT_BYTES:
                raise too_large()
            return archive.read(entry)
        except (OSError, EOFError, IndexError, RuntimeError, zipfile.BadZipFile, zlib.error):
            message = "This file in the zip is damaged, encrypted or packed in an unusual way. Zip it again."
            raise RefusalError("unreadable_file", message, 400) from None


def find_items(inputs: Iterable[str], skip: Collection[Path] = ()) -> Iterator[Item]:
    """Hidden files are passed over; every other file gets a row, whatever its name."""
    for given in inputs:
        # A file may really be called "walk [1].txt".
        is_pattern = not os.path.lexists(given) and glob.has_magic(given)
        found = False
        for place in glob.iglob(given, recursive=True) if is_pattern else [given]:  # noqa: PTH207
            for file in _files_under(Path(place)):
                if file.absolute() not in skip:
                    found = True
                    yield from _items_in(file)
        if not found:
            raise RefusalError("no_files", f"{given} holds or matches no file. Check the path.")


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


def _items_in(file: Path) -> Iterator[Item]:
    name, path = os.fsencode(file).decode(errors="backslashreplace"), str(file.absolute())
    try:
        status = file.stat()
        entries = _zip_entries(file) if file.is_file() else []
    except OSError:
        yield Item(name, path, None, "missing")
        return
    if not entries:
        # Copying can keep a file's size and its time of modification, but not its time of change.
        yield Item(name, path, None, f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}")
    for number, entry in enumerate(entries):
        if not entry.is_dir() and not any(map(_is_hidden, PurePosixPath(entry.filename).parts)):
            yield Item(f"{name}/{entry.filename}", path, number, f"{entry.file_size} {entry.CRC}")


def _zip_entries(file: Path) -> list[zipfile.ZipInfo]:
    """None unless the file is a zip of recordings: a workbook is a zip too."""
    with file.open("rb") as stream:
        if stream.read(2) != b"PK":
            return []
        try:
            entries = zipfile.ZipFile(stream).infolist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            return []
    return [] if any(entry.filename == "[Content_Types].xml" for entry in entries) else entries


def _is_hidden(name: str) -> bool:
    return (name.startswith(".") and name != "..") or name == "__MACOSX"


@lru_cache(maxsize=2)
def _open_archive(path: str, _modified_ns: int) -> zipfile.ZipFile:
    return zipfile.ZipFile(path)
