"""Zips of recordings."""

import zipfile
from functools import lru_cache
from pathlib import Path

from gaitlens.errors import RefusalError
from gaitlens.reading.containers.zips import Archive, open_archive


def of_recordings(file: Path) -> Archive | None:
    """None unless the file is a zip of recordings: a workbook is a zip too."""
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        if stream.read(2) != b"PK":
            return None
    if (archive := open_archive(file)) is None:
        return None
    if archive.namelist() and "[Content_Types].xml" not in archive.namelist():
        return archive
    archive.close()
    return None


def member(path: str, number: int) -> tuple[Archive, zipfile.ZipInfo]:
    try:
        archive = _opened(path, Path(path).stat().st_mtime_ns)
        return archive, archive.infolist()[number]
    except (OSError, IndexError, RefusalError):
        message = "The zip cannot be opened, or has changed since the job began. Run the same command again."
        raise RefusalError("unreadable_file", message, 400) from None


@lru_cache(maxsize=2)
def _opened(path: str, _modified_ns: int) -> Archive:
    return Archive(path)
