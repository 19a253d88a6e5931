"""Zips of recordings."""

import zipfile
import zlib
from functools import lru_cache
from pathlib import Path

from gaitlens.errors import RefusalError
from gaitlens.reading.containers.unpack import MOST_SENT_BYTES, too_large

_FAULTS = (OSError, EOFError, IndexError, RuntimeError, zipfile.BadZipFile, zlib.error)


def of_recordings(file: Path) -> zipfile.ZipFile | None:
    """None unless the file is a zip of recordings: a workbook is a zip too."""
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        if stream.read(2) != b"PK":
            return None
    try:
        archive = zipfile.ZipFile(file)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return None
    if archive.namelist() and "[Content_Types].xml" not in archive.namelist():
        return archive
    archive.close()
    return None


def member(path: str, number: int) -> tuple[zipfile.ZipFile, zipfile.ZipInfo]:
    try:
        archive = _opened(path, Path(path).stat().st_mtime_ns)
        return archive, archive.infolist()[number]
    except _FAULTS:
        raise _damaged() from None


def content(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    if entry.file_size > MOST_SENT_BYTES:
        raise too_large()
    try:
        return archive.read(entry)
    except _FAULTS:
        raise _damaged() from None


def _damaged() -> RefusalError:
    message = "This file in the zip is damaged, encrypted or packed in an unusual way. Zip it again."
    return RefusalError("unreadable_file", message, 400)


@lru_cache(maxsize=2)
def _opened(path: str, _modified_ns: int) -> zipfile.ZipFile:
    return zipfile.ZipFile(path)
