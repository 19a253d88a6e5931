"""DATA -> labelled walks: the PhysioNet download, as a folder or its zip, or a lab's own list of files."""

import math
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from unicodedata import normalize

from gaitlens.errors import RefusalError
from gaitlens.reading.containers.listing import read_listing
from gaitlens.reading.containers.unpack import load
from gaitlens.reading.options import ReadOptions
from gaitlens.reading.readers import Source, read
from gaitlens.reading.recording import Recording
from gaitlens.training.cohort import LabelledWalk, Person, Tell, drop_duplicates

WALK_FILE = re.compile(r"(?P<person>(?P<study>Ga|Ju|Si)(?P<group>Co|Pt)\d\d)_(?P<walk>\d\d)\.txt(?:\.gz)?")
_PATIENT = ("1", "1.0", "true", "yes", "pd", "pt", "patient", "parkinsonian", "parkinson", "parkinsons", "parkinson's")
_CONTROL = ("0", "0.0", "false", "no", "co", "hc", "control", "healthy", "typical")
_MODIFIED_STAGES = (0, 1, 1.5, 2, 2.5, 3, 4, 5)
_LIST_START_BYTES = 2**14
_REQUIRED = ("file", "subject", "label")


def load_walks(data: Path, options: ReadOptions | None = None, tell: Tell = lambda _: None) -> list[LabelledWalk]:
    if not data.exists():
        raise RefusalError("unreadable_file", f"{data} does not exist. Give a folder, a zip or a CSV of walks.", 400)
    physionet = data.is_dir() or zipfile.is_zipfile(data)
    return drop_duplicates(list(_physionet(data) if physionet else listed_walks(data, options)), tell)


def _physionet(data: Path) -> Iterator[LabelledWalk]:
    files: dict[str, Path | zipfile.Path]
    if data.is_dir():
        files = {path.name: path for path in data.rglob("*.txt*")}
    else:
        archive = zipfile.ZipFile(data)
        files = {PurePosixPath(name).name: zipfile.Path(archive, name) for name in archive.namelist()}
    walks = [match for name in sorted(files) if (match := WALK_FILE.fullmatch(name))]
    if not walks or "demographics.txt" not in files:
        raise RefusalError(
            "unknown_dataset",
            f"{data} lacks the PhysioNet walks (such as GaPt03_01.txt) or their demographics.txt. "
            "For a cohort of your own, give a CSV with the columns file, subject and label.",
        )
    facts = {row["id"]: row for _, row in read_listing(files["demographics.txt"].read_bytes(), ("id",))}
    for match in walks:
        row, patient = facts.get(match["person"], {}), match["group"] == "Pt"
        person = Person(
            match["person"],
            patient,
            stage=_number(row.get("hoehnyahr", "")) if patient else None,
            study=match["study"],
            sex={"1": "male", "2": "female"}.get(row.get("gender", "")),
            age_years=_number(row.get("age", "")),
            updrs=_number(row.get("updrs", "")),
        )
        yield LabelledWalk(match[0], person, _read(match[0], files[match[0]].read_bytes(), None), match["walk"] == "01")


def is_cohort_list(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return next(read_listing(file.read(_LIST_START_BYTES), ("file",)), None) is not None
    except (OSError, RefusalError):
        return False


def read_cohort_list(listing: Path, label: str | None = None) -> Iterator[tuple[str, Person]]:
    """Each row's file, as the list spells it, and its person. No walk is read.

    With a `label` for the rows to take, the list needs no column but `file`.
    """
    people: dict[str, Person] = {}
    owners: dict[Path, tuple[int, Person]] = {}
    for line, row in read_listing(load(listing, "cohort list"), ("file",) if label else _REQUIRED, "cohort list"):
        try:
            person = _person({"subject": row.get("file", ""), "label": label} | row if label else row)
            known = people.setdefault(normalize("NFC", person.id.casefold()), person)
            if (known.patient, known.stage) != (person.patient, person.stage):
                raise ValueError("this subject has another label or stage on an earlier line")
            first_line, owner = owners.setdefault(listed_path(listing, row["file"]).resolve(), (line, known))
            if owner is not known:
                raise ValueError(f"line {first_line} lists the same file for another subject. Give each their own")
        except ValueError as error:
            raise RefusalError("bad_cohort", f"{listing.name}, line {line}: {error}.") from None
        yield row["file"], known


def listed_path(listing: Path, cell: str) -> Path:
    return listing.parent / cell.replace("\\", "/")


def listed_walks(listing: Path, options: ReadOptions | None, label: str | None = None) -> Iterator[LabelledWalk]:
    """A person's first row is the walk that is scored."""
    seen: set[Person] = set()
    for file, person in list(read_cohort_list(listing, label)):
        yield LabelledWalk(file, person, _read(file, listed_path(listing, file), options), scored=person not in seen)
        seen.add(person)


def _person(row: dict[str, str]) -> Person:
    if empty := [name for name in _REQUIRED if not row.get(name)]:
        raise ValueError(f"{empty[0]} is empty")
    label = row["label"].lower()
    if label not in _PATIENT + _CONTROL:
        raise ValueError("label must be parkinsonian (or patient, PD, 1) or typical (or control, healthy, 0)")
    stage = _number(row.get("stage", ""))
    if stage not in _MODIFIED_STAGES and row.get("stage", "").lower() not in ("", "na", "n/a", "nan", "-"):
        raise ValueError("stage must be a Hoehn and Yahr stage such as 2.5, or empty")
    return Person(
        row["subject"],
        label in _PATIENT,
        stage=stage if label in _PATIENT else None,
        study=row.get("study") or None,
        sex=row.get("sex", "").lower() or None,
        age_years=_number(row.get("age", "")),
        updrs=_number(row.get("updrs", "")),
    )


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _read(name: str, source: Source, options: ReadOptions | None) -> Recording:
    try:
        return read(source, options)
    except RefusalError as refusal:
        raise refusal.about(name) from None
