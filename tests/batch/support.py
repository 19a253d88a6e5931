import json
from pathlib import Path

import pandas as pd
from typer.testing import CliRunner

from gaitlens.cli import app
from tests.support import simulated

READERS = {".parquet": pd.read_parquet, ".csv": pd.read_csv, ".jsonl": lambda path: pd.read_json(path, lines=True)}


def many_walks(folder, count, seconds=12):
    folder.mkdir()
    for number in range(count):
        walk = simulated(("typical", "parkinsonian")[number % 2], seconds, number % 7)
        (folder / f"{number:04d}.txt").write_bytes(walk)
    return folder


def batch(*arguments, status=0):
    """A refusal is raised."""
    done = CliRunner().invoke(app, ["batch", *map(str, arguments), "--json"], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return json.loads(done.stdout)


def rows_of(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]
