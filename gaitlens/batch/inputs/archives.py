"""Zips of recordings."""

import zipfile
from functools import lru_cache
from pathlib import Path

from gaitlens.batch.places import Place, open_place
from gaitlens.batch.stores import Entry
from gaitlens.errors import RefusalError
from gaitlens.reading.containers.zips import Archive, open_archive


def on_disk(file: Path) -> Archive | None:
    """None unless the file is a zip of recordings."""
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        if stream.read(2) != b"PK":
            return None
    return _of_recordings(open_archive(file))


def in_store(entry: Entry) -> Archive | None:
    """Likewise. Only the parts that are read are fetched."""
    return _of_recordings(open_archive(entry.url.open(entry.size_bytes)))


def member(place: Place, version: str, number: int) -> tuple[Archive, zipfile.ZipInfo]:
    """`version` is the zip's own stamp: a worker may outlive a job, and must not go by an earlier zip's directory."""
    try:
        archive = _opened(place, version)
        return archive, archive.infolist()[number]
    except (OSError, IndexError, RefusalError):
        message = "The zip cannot be opened, or has changed since the job began. Run the same command again."
        raise RefusalError("unreadable_file", message, 400) from None


def _of_recordings(archive: Archive | None) -> Archive | None:
    # A workbook is a zip too.
    if archive is None or (archive.namelist() and "[Content_Types].xml" not in archive.namelist()):
        return archive
    archive.close()
    return None


@lru_cache(maxsize=2)
def _opened(place: Place, _version: str) -> Archive:
    return Archive(place if isinstance(place, Path) else open_place(place))
