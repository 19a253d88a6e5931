"""A WFDB record is a header and the files that go with it, and gets one row, under the header's name."""

import hashlib
import os
import posixpath
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from gaitlens.batch import archives
from gaitlens.errors import RefusalError
from gaitlens.reading.containers.unpack import MOST_SENT_BYTES, too_large
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import Read
from gaitlens.reading.readers.wfdb import MOST_HEADER_BYTES, signal_files
from gaitlens.reading.readers.wfdb_files import is_header_name, zip_record
from gaitlens.reading.recording import Recording

# A header does not name these: stride tables, annotations and viewer settings.
_COMPANION_SUFFIXES = (".ts", ".atr", ".xws")


@dataclass
class Records:
    signals_of: dict[str, list[str]] = field(default_factory=dict)
    header_of: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, header: bytes) -> None:
        if signals := [posixpath.join(posixpath.dirname(name), each) for each in signal_files(header)]:
            self.signals_of[name] = signals
            companions = [name[: -len(".hea")] + suffix for suffix in _COMPANION_SUFFIXES]
            self.header_of |= {part: name for part in (*signals, *companions) if not is_header_name(part)}


def in_folder(folder: Path) -> Records:
    found = Records()
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if is_header_name(entry.name) and entry.is_file():
                # A header that cannot be read says so in its own row.
                with suppress(OSError), Path(entry.path).open("rb") as file:
                    found.add(entry.name, file.read(MOST_HEADER_BYTES + 1))
    return found


def in_zip(archive: zipfile.ZipFile) -> Records:
    found = Records()
    for entry in archive.infolist():
        if is_header_name(entry.filename) and entry.file_size <= MOST_HEADER_BYTES:
            with suppress(RefusalError):
                found.add(entry.filename, archives.content(archive, entry))
    return found


def read_zipped(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, options: ReadOptions, read: Read) -> Recording:
    """One record out of a zip of many, with the digest that it has when unpacked."""
    header = archives.content(archive, entry)
    if not (names := signal_files(header)):
        return read(header, options)
    parts = {posixpath.basename(entry.filename): header}
    for name in names:
        with suppress(KeyError):  # the reader names what is missing
            parts[name] = archives.content(
                archive, archive.getinfo(posixpath.join(posixpath.dirname(entry.filename), name))
            )
        if sum(map(len, parts.values())) > MOST_SENT_BYTES:
            raise too_large()
    return replace(read(zip_record(parts), options), sha256=hashlib.sha256(b"".join(parts.values())).hexdigest())
