import codecs
import csv

import numpy as np
import pandas as pd
import pytest

from tvlds.forecasting import csv as module
from tvlds.forecasting.csv import write_csv


def cells(frame, tmp_path):
    write_csv(frame, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1", "\r=1", "＝1"])
@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_formulas_stay_text_in_cells_and_headers(text, dtype, tmp_path):
    assert cells(pd.DataFrame({text: [text]}, dtype=dtype), tmp_path) == [[f"'{text}"]] * 2


def test_everything_else_is_kept_as_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_ROWS_AT_ONCE", 3)
    names = ["007", "-5", 'a "b", c', "x;=1", "two\n=lines", "<b>", "a=b"]
    values = [-1.5, 0.1 + 0.2, 1e-300, np.inf, 1 / 3, -2.0, 5e20]
    header, *rows = cells(pd.DataFrame({"node": names, "value": values}), tmp_path)
    assert header == ["node", "value"]
    assert [(name, float(value)) for name, value in rows] == list(zip(names, values, strict=True))


def test_dates_gaps_and_empty_tables(tmp_path):
    frame = pd.DataFrame(
        {
            "day": pd.date_range("2020-10-25", periods=2),
            "hour": pd.date_range("2020-10-25 00:00Z", periods=2, freq="h").tz_convert("CET"),
            "text": ["a", None],
            "value": [np.nan, 1.5],
        }
    )
    assert cells(frame, tmp_path)[1:] == [
        ["2020-10-25", "2020-10-25 02:00:00+02:00", "a", ""],
        ["2020-10-26", "2020-10-25 02:00:00+01:00", "", "1.5"],
    ]
    assert cells(frame[:0], tmp_path) == [list(frame.columns)]


@pytest.mark.parametrize(("name", "marked"), [("Bonn", False), ("Köln", True)])
def test_only_text_beyond_ascii_gets_excels_byte_order_mark(name, marked, tmp_path):
    assert cells(pd.DataFrame({"node": [name]}), tmp_path)[1] == [name]
    assert (tmp_path / "table.csv").read_bytes().startswith(codecs.BOM_UTF8) == marked
