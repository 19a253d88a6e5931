"""The rows scored so far, in SQLite beside the result. It is what makes a job resumable and its memory flat."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from gaitlens.batch.inputs.items import Item
from gaitlens.batch.scoring import Scored, stride_rows
from gaitlens.errors import RefusalError
from gaitlens.runtime.cohort import CohortFile

_TABLES = """
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS scored (name TEXT PRIMARY KEY, stamp TEXT, error_code TEXT, row TEXT);
    CREATE TABLE IF NOT EXISTS beside (name TEXT PRIMARY KEY, summary TEXT, strides BLOB);
    DROP TABLE IF EXISTS wanted;
    CREATE TABLE wanted (name TEXT PRIMARY KEY, item TEXT, stamp TEXT, patient TEXT, place TEXT UNIQUE);
"""
# These failures may pass with nothing in the file changed, so they are tried again on each run.
_FORGET = """
    DELETE FROM scored WHERE error_code IN ('unreadable_file', 'internal_error')
        OR stamp != (SELECT stamp FROM wanted WHERE wanted.name = scored.name)
"""


class Journal:
    def __init__(self, path: Path) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, timeout=0)
            self._db.executescript(_TABLES)
        except (OSError, sqlite3.DatabaseError) as error:
            if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
                raise RefusalError(
                    "job_running", "Another job is writing this result. Wait, or choose another --out."
                ) from None
            raise RefusalError(
                "unwritable_file", f"{path} cannot be used ({error}). Delete it, or choose another --out."
            ) from None

    def close(self) -> None:
        self._db.close()

    def want(self, items: Iterable[tuple[Item, str | None]], job: str) -> tuple[int, int]:
        """Note this run's files, once each. Gives how many are scored already, and how many there are."""
        with self._db:
            self._db.executemany(
                "INSERT OR IGNORE INTO wanted VALUES (?, ?, ?, ?, ?)",
                (
                    (
                        item.name,
                        item.to_json(),
                        f"{item.stamp} {job} {patient}",
                        patient,
                        ascii((item.path, item.member)),
                    )
                    for item, patient in items
                ),
            )
            self._db.execute(_FORGET)
            self._db.execute("DELETE FROM beside WHERE name NOT IN (SELECT name FROM scored)")
        done, total = self._db.execute(
            "SELECT count(row), count(*) FROM wanted LEFT JOIN scored USING (name)"
        ).fetchone()
        return done, total

    def waiting(self, size: int) -> Iterator[list[tuple[Item, str | None]]]:
        query = """
            SELECT name, item, patient FROM wanted
            WHERE name > ? AND NOT EXISTS (SELECT 1 FROM scored WHERE scored.name = wanted.name) ORDER BY name LIMIT ?
        """
        last = ""
        while rows := self._db.execute(query, (last, size)).fetchall():
            yield [(Item.from_json(item), patient) for _, item, patient in rows]
            last = rows[-1][0]

    def keep(self, results: Sequence[Scored]) -> None:
        with self._db:
            self._db.executemany(
                "INSERT OR REPLACE INTO scored SELECT name, stamp, ?, ? FROM wanted WHERE name = ?",
                ((each.error_code, each.row, each.name) for each in results),
            )
            self._db.executemany(
                "INSERT OR REPLACE INTO beside VALUES (?, ?, ?)",
                ((each.name, each.summary, each.strides) for each in results),
            )

    def rows(self) -> Iterator[str]:
        """Of this run's files, in order of name."""
        return (
            row for (row,) in self._db.execute("SELECT row FROM wanted JOIN scored USING (name) ORDER BY wanted.name")
        )

    def summaries(self) -> Iterator[CohortFile]:
        query = "SELECT summary FROM wanted JOIN beside USING (name) ORDER BY wanted.name"
        return (CohortFile.model_validate_json(summary) for (summary,) in self._db.execute(query))

    def strides(self) -> Iterator[str]:
        query = "SELECT name, strides FROM wanted JOIN beside USING (name) WHERE strides NOT NULL ORDER BY wanted.name"
        return (row for name, packed in self._db.execute(query) for row in stride_rows(name, packed))

    def failures(self) -> int:
        count: int = self._db.execute("SELECT count(error_code) FROM wanted JOIN scored USING (name)").fetchone()[0]
        return count

    def unvalidated(self) -> int:
        query = """
            SELECT count(*) FROM wanted JOIN scored USING (name) JOIN beside USING (name)
            WHERE error_code IS NULL AND NOT json_extract(summary, '$.device_validated')
        """
        count: int = self._db.execute(query).fetchone()[0]
        return count
