"""A table model's predictions -> a file, streamed."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from gaitlens.errors import RefusalError
from gaitlens.files import replacing
from gaitlens.parquet_schema import arrow_schema
from gaitlens.spreadsheets import as_text
from gaitlens.tabular.model import TablePrediction
from gaitlens.tabular.spec import TableSpec

SUFFIXES = (".csv", ".parquet", ".jsonl", ".json")
_GROUP_ROWS = 2000


def require_known_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise RefusalError("bad_option", f"--out must end in one of {', '.join(SUFFIXES)}.")


def write_predictions(path: Path, spec: TableSpec, predictions: Iterable[TablePrediction], explained: bool) -> None:
    suffix, columns = path.suffix.lower(), _columns(spec, explained)
    rows = (_flat(number, each) for number, each in enumerate(predictions, 1))
    with replacing(path) as file:
        if suffix == ".jsonl":
            file.writelines(each.model_dump_json().encode() + b"\n" for each in predictions)
        elif suffix == ".json":
            file.write(b'{"predictions": [')
            file.writelines(
                (b",\n" if i else b"\n") + each.model_dump_json().encode() for i, each in enumerate(predictions)
            )
            file.write(b"\n]}\n")
        elif suffix == ".csv":
            text = io.TextIOWrapper(file, "utf-8", newline="")
            writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(columns)
            writer.writerows([_cell(row[name]) for name in columns] for row in rows)
            text.detach()
        else:
            _write_parquet(file, columns, rows)


def _columns(spec: TableSpec, explained: bool) -> dict[str, type]:
    columns = {"row": int, "label": str, **{f"probability_{name}": float for name in spec.classes}, "warnings": str}
    reasons = {"rule": str, "rule_share": float, "rule_firing": float, "base_value": float}
    reasons |= {f"shap_{name}": float for name in spec.needed} | {"explains": str}
    return columns | (reasons if explained else {})


def _flat(number: int, prediction: TablePrediction) -> dict[str, Any]:
    row: dict[str, Any] = {f"probability_{name}": value for name, value in prediction.probabilities.items()}
    row |= {
        "row": number,
        "label": prediction.label,
        "warnings": " ".join(each.message for each in prediction.warnings),
    }
    if shap := prediction.shap:
        row |= {
            "rule": prediction.rules[0].text,
            "rule_share": prediction.rules[0].share,
            "rule_firing": prediction.rules[0].firing_upper,
            "base_value": shap.base_value,
            "explains": shap.explains,
        }
        row |= {f"shap_{name}": value for name, value in shap.values.items()}
    return row


def _cell(value: Any) -> Any:
    """The label -1 is no formula, and must not be marked as text."""
    return (
        value if isinstance(value, str) and value.removeprefix("-").replace(".", "", 1).isdecimal() else as_text(value)
    )


def _write_parquet(file: BinaryIO, columns: dict[str, type], rows: Iterator[dict[str, Any]]) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    schema = arrow_schema(columns)
    with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        while group := list(islice(rows, _GROUP_ROWS)):
            writer.write_table(pa.Table.from_pylist(group, schema))
