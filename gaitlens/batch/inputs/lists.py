"""Lists that say whose each file is, or which two are a pair, however they spell a path."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Final
from unicodedata import normalize

from gaitlens.batch.places import Place, load, open_place, place_of
from gaitlens.batch.stores import Url, is_address
from gaitlens.errors import RefusalError
from gaitlens.reading.containers.listing import read_listing

# A file's device and inode, then its path inside if it is a zip; or the path alone of a file that is not there.
# An object is known by its address.
_Identity = tuple[int, int, str]
_FORMS: Final = ("NFC", "NFD")
_START_BYTES = 2**12
_RIGHT_FILE = re.compile(rb"right.?file", re.IGNORECASE)


class Owners:
    """From (file as listed, owner). A relative path starts in the first of `folders` where it leads to a file.

    A bare name that leads to none stands for a file of that name in any folder or zip.
    """

    def __init__(self, rows: Iterable[tuple[str, str]], folders: Sequence[Place], what: str) -> None:
        self._what, self._rows = what, list(rows)
        self._places: dict[_Identity | str, int] = {}
        names_in = cache(lambda folder: {normalize("NFC", entry.url.name) for entry in folder.children()})
        for place, (file, _) in enumerate(self._rows):
            for key in _keys(file, folders, names_in):
                self._agree(self._places.setdefault(key, place), place)

    def place(self, name: str) -> int | None:
        """The first row, from 0, that lists the file of this name."""
        path = Path(name)
        whole = normalize("NFC", name) if is_address(name) else _identity(path) or _missing(path.absolute(), Path())
        keys = (whole, normalize("NFC", path.name))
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


@dataclass(frozen=True)
class Listing:
    place: Place
    content: bytes

    @classmethod
    def at(cls, place: Place, what: str = "list") -> "Listing":
        return cls(place, load(place, what))

    @property
    def folder(self) -> Place:
        return self.place.parent

    def files(self) -> list[Place]:
        cells = (cell.replace("\\", "/") for pair in self._pairs() for cell in pair if cell)
        return [place_of(cell) if is_address(cell) else _within(self.folder, cell) for cell in cells]

    def feet(self, folders: Sequence[Place]) -> list[Owners]:
        """Each left file and then its right file, if the list pairs any."""
        rows = [
            row
            for left, right in self._pairs()
            if left and right
            for row in ((left, f"the left foot beside {right}"), (right, f"the right foot beside {left}"))
        ]
        return [Owners(rows, folders, "feet")] if rows else []

    def patients(self, folders: Sequence[Place]) -> Owners:
        """Each file's FHIR patient."""
        references = (
            (row["file"], row["patient"] if "/" in row["patient"] else f"Patient/{row['patient']}")
            for _, row in read_listing(self.content, ("file", "patient"), "patient list")
            if row.get("file") and row.get("patient")
        )
        return Owners(references, folders, "patients")

    def _pairs(self) -> list[tuple[str, str]]:
        return [(row.get("file", ""), row.get("rightfile", "")) for _, row in read_listing(self.content, ("file",))]


def is_list_of_pairs(place: Place) -> bool:
    # Looking into an object takes a request, so there the name must suggest a list.
    if not (place.suffix.lower() in (".csv", ".tsv") if isinstance(place, Url) else os.path.isfile(place)):  # noqa: PTH113
        return False
    try:
        with open_place(place) as file:
            start = file.read(_START_BYTES)
    except OSError:
        return False
    # A job's result has both columns too.
    return b"bundle_sha256" not in start and _has_right_files(start)


def _has_right_files(start: bytes) -> bool:
    if not _RIGHT_FILE.search(start.replace(b"\0", b"")):  # UTF-16 too
        return False
    try:
        return next(read_listing(start, ("file", "rightfile")), None) is not None
    except RefusalError:
        return False


def _within(folder: Place, cell: str) -> Place:
    return folder / cell if isinstance(folder, Url) else Path(os.path.normpath(folder / cell))


def _keys(file: str, folders: Sequence[Place], names_in: Callable[[Url], set[str]]) -> list[_Identity | str]:
    """A relative path may lead both to a file on this machine and to an object."""
    if is_address(file):
        return [normalize("NFC", str(Url.of(file)))]
    slashed = file.replace("\\", "/")
    # macOS writes an accented letter as two characters, and other systems as one.
    spellings = dict.fromkeys((file, slashed, *(normalize(form, slashed) for form in _FORMS)))
    local = [folder for folder in folders if isinstance(folder, Path)] or [Path()]
    found = (_identity(folder / path) for folder in local for path in spellings)
    keys: list[_Identity | str] = list(islice(filter(None, found), 1))
    for folder in folders:
        if isinstance(folder, Url) and ("/" in slashed or normalize("NFC", slashed) in names_in(folder)):
            keys.append(normalize("NFC", str(folder / slashed)))
    return keys or [_missing(Path(slashed), local[0])]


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
