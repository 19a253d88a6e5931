"""Lists that say whose each file is, or which two are a pair, however they spell a path."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Final
from unicodedata import normalize

from gaitlens.errors import RefusalError
from gaitlens.reading.containers.listing import read_listing
from gaitlens.reading.containers.unpack import load

# A file's device and inode, then its path inside if it is a zip; or the path alone of a file that is not there.
_Identity = tuple[int, int, str]
_FORMS: Final = ("NFC", "NFD")
_START_BYTES = 2**12
_RIGHT_FILE = re.compile(rb"right.?file", re.IGNORECASE)


class Owners:
    """From (file as listed, owner). A relative path starts in the first of `folders` where it leads to a file.

    A bare name that leads to none stands for a file of that name in any folder or zip.
    """

    def __init__(self, rows: Iterable[tuple[str, str]], folders: Sequence[Path], what: str) -> None:
        self._what, self._rows = what, list(rows)
        self._places: dict[_Identity | str, int] = {}
        for place, (file, _) in enumerate(self._rows):
            slashed = file.replace("\\", "/")
            # macOS writes an accented letter as two characters, and other systems as one.
            spellings = list(map(Path, dict.fromkeys((file, slashed, *(normalize(form, slashed) for form in _FORMS)))))
            found = (_identity(folder / path) for folder in folders for path in spellings)
            key = next(filter(None, found), None) or _missing(Path(slashed), folders[0])
            self._agree(self._places.setdefault(key, place), place)

    def place(self, name: str) -> int | None:
        """The first row, from 0, that lists the file of this name."""
        path = Path(name)
        keys = (_identity(path) or _missing(path.absolute(), Path()), normalize("NFC", path.name))
        places = [self._places[key] for key in keys if key in self._places]
        if not places:
            return None
        self._agree(min(places), max(places))
        return min(places)

    def owner(self, *names: str) -> str | None:
        """Of one file, or of a walk's two."""
        places = [place for place in map(self.place, names) if place is not None]
        if not places:
            return None
        self._agree(places[0], places[-1], "walk")
        return self._rows[places[0]][1]

    def _agree(self, first: int, second: int, listed: str = "file") -> None:
        (file, owner), (other_file, other_owner) = self._rows[first], self._rows[second]
        if owner != other_owner:
            spelled = "" if file == other_file else f" (also as {other_file})"
            raise RefusalError(
                "bad_listing",
                f"One {listed} is listed for two {self._what}: {file}{spelled}, for {owner} and for {other_owner}. "
                "Keep the right row, or give each file's folder too.",
            )


def read_patients(listing: Path) -> Owners:
    """Each file's FHIR patient."""
    rows = read_listing(load(listing, "patient list"), ("file", "patient"), "patient list")
    references = (
        (row["file"], row["patient"] if "/" in row["patient"] else f"Patient/{row['patient']}")
        for _, row in rows
        if row.get("file") and row.get("patient")
    )
    return Owners(references, (Path(), listing.parent), "patients")


def is_list_of_pairs(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError:
        return False
    # A job's result has both columns too.
    return b"bundle_sha256" not in start and _has_right_files(start)


def listed_files(listing: Path) -> list[str]:
    cells = (cell for pair in _pairs(listing) for cell in pair if cell)
    return [os.path.normpath(listing.parent / cell.replace("\\", "/")) for cell in cells]


def listed_feet(listing: Path, folders: Sequence[Path]) -> list[Owners]:
    """Each left file and then its right file, if the list pairs any."""
    rows = [
        row
        for left, right in _pairs(listing)
        if left and right
        for row in ((left, f"the left foot beside {right}"), (right, f"the right foot beside {left}"))
    ]
    return [Owners(rows, folders, "feet")] if rows else []


def _pairs(listing: Path) -> list[tuple[str, str]]:
    rows = read_listing(load(listing, "list"), ("file",))
    return [(row.get("file", ""), row.get("rightfile", "")) for _, row in rows]


def _has_right_files(start: bytes) -> bool:
    if not _RIGHT_FILE.search(start.replace(b"\0", b"")):  # UTF-16 too
        return False
    try:
        return next(read_listing(start, ("file", "rightfile")), None) is not None
    except RefusalError:
        return False


def _identity(path: Path) -> _Identity | None:
    for place in (path, *path.parents):
        try:
            status = place.stat()
        except (OSError, ValueError):
            continue
        return (
            (status.st_dev, status.st_ino, normalize("NFC", os.path.relpath(path, place))) if place.is_file() else None
        )
    return None


def _missing(path: Path, folder: Path) -> str:
    """The key of a path that leads to no file."""
    return normalize("NFC", path.name if len(path.parts) == 1 else os.path.normpath(folder.absolute() / path))
