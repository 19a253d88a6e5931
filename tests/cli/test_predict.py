import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

import gaitlens
from gaitlens.cli.predict import predict
from tests.support import cli
from tests.tabular.customers import MODEL, customers

ROWS = customers()[0][:30].iloc[:, ::-1]


def binary(kind):
    getattr(ROWS, f"to_{kind}")(file := io.BytesIO(), index=False)
    return file.getvalue()


FILES = {
    "csv": lambda: ROWS.to_csv(index=False).encode(),
    "gzip": lambda: gzip.compress(ROWS.to_csv(na_rep="N/A").encode()),
    "german": lambda: b"Kunden\r\n\r\n" + ROWS.to_csv(sep=";", decimal=",", lineterminator="\r\n").encode("cp1252"),
    "utf-16": lambda: ROWS.rename(columns=str.upper).to_csv(sep="\t").replace("True", "TRUE").encode("utf-16"),
    "xlsx": lambda: binary("excel"),
    "parquet": lambda: binary("parquet"),
    "json": lambda: b'{"rows": %s}' % ROWS.to_json(orient="records").encode(),
    "json lines": lambda: ROWS.to_json(orient="records", lines=True).encode(),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_file_of_rows_scores_as_the_frame_does(tmp_path, kind):
    (tmp_path / "rows").write_bytes(FILES[kind]())
    predict(str(MODEL), tmp_path / "rows", tmp_path / "out.csv", explain="none")
    scored = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(scored.filter(like="probability"), gaitlens.TableModel(MODEL).predict_proba(ROWS))
    assert scored["warnings"].isna().all()


def test_every_output_holds_the_explanations(tmp_path):
    (tmp_path / "rows.csv").write_bytes(FILES["csv"]())
    expected = [each.model_dump() for each in gaitlens.TableModel(MODEL).predict(ROWS)]
    assert json.loads(cli("predict", MODEL, tmp_path / "rows.csv", "--json").stdout) == {"predictions": expected}
    for suffix in ("csv", "parquet", "json", "jsonl"):
        predict(str(MODEL), tmp_path / "rows.csv", tmp_path / f"out.{suffix}")
    assert json.loads((tmp_path / "out.json").read_text())["predictions"] == expected
    assert list(map(json.loads, (tmp_path / "out.jsonl").read_text().splitlines())) == expected
    for table in (pd.read_csv(tmp_path / "out.csv"), pd.read_parquet(tmp_path / "out.parquet")):
        total = table["base_value"] + table.filter(like="shap_").sum(axis=1)
        np.testing.assert_allclose(total, table.filter(like="probability").max(axis=1))
        assert list(table["rule"]) == [each["rules"][0]["text"] for each in expected]
        np.testing.assert_allclose(table["rule_firing"], [each["rules"][0]["firing_upper"] for each in expected])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,city,income (€),plan\n1,Oslo,2,1\n", "no column member"),
        ("age,city,income (€),plan,member\nold,Oslo,2,1,True\n", "Line 2 has no number in the column age"),
        ("age,city,income (€),plan,member\n1,Oslo,2,5,1,True\n", "Line 2 has 6 values"),
        ("age,city,income (€),plan,member\n1,Oslo,2,1,True\n1,Oslo,2,9,True\n", "Row 2: plan must be one of"),
        ("age;city;income (€);plan;member\n1;Oslo;52.000;1;True\n", "--decimal"),
        ('[{"age": 1}, 2]', "list of objects"),
        ("", "file of rows is empty"),
    ],
)
def test_a_bad_file_is_refused_and_nothing_is_written(tmp_path, text, message):
    (tmp_path / "rows").write_text(text)
    with pytest.raises(gaitlens.RefusalError, match=message):
        predict(str(MODEL), tmp_path / "rows", tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()
