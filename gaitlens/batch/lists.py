"""Lists that say whose each file is, however they spell its path."""

import os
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

    def owner(self, name: str) -> str | None:
        place = self.place(name)
        return None if place is None else self._rows[place][1]

    def _agree(self, first: int, second: int) -> None:
        (file, owner), (other_file, other_owner) = self._rows[first], self._rows[second]
        if owner != other_owner:
            spelled = "" if file == other_file else f" (also as {other_file})"
            raise RefusalError(
                "bad_listing",
                f"One file is listed for two {self._what}: {file}{spelled}, for {owner} and for {other_owner}. "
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
