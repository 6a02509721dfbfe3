"""Write tables that a spreadsheet opens as they are: no formulas, no garbled letters."""

from __future__ import annotations

import codecs
import os
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tvlds.files import atomic_path

# What a spreadsheet would evaluate, in full-width forms too, and after the spaces that some of
# them trim on import. A plain signed number is left alone.
_FORMULA = "^[\\s\\pZ\v\x1c-\x1f\x85]*[=+@\uff1d\uff0b\uff0d\uff20-]|^[\t\r\n]"
_NUMBER = r"^[+-][0-9]+(\.[0-9]+)?$"
_ROWS_AT_ONCE = 500_000


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write the columns of `frame` atomically, with an apostrophe before any would-be formula."""
    with atomic_path(path) as partial, partial.open("wb") as stream:
        print_csv(frame, stream, for_excel=True)


def print_csv(frame: pd.DataFrame, stream: BinaryIO, for_excel: bool = False) -> None:
    """Write UTF-8 to an open stream. All text is quoted, and floats keep every digit.

    Args:
        for_excel: start with the byte-order mark that Excel needs, if any text is not ASCII
    """
    header = _as_text(frame.columns)
    texts = {
        place: pd.Categorical(column)
        for place, (_, column) in enumerate(frame.items())
        if column.dtype.kind not in "biuf"
    }
    words = {place: _as_text(column.categories) for place, column in texts.items()}
    if for_excel and not all(
        pc.all(pc.string_is_ascii(each), min_count=0).as_py() for each in [header, *words.values()]
    ):
        stream.write(codecs.BOM_UTF8)

    def cells(place: int, rows: slice) -> pa.Array:
        if place not in texts:
            return pa.array(frame.iloc[rows, place], from_pandas=True)
        codes = texts[place].codes[rows]
        return words[place].take(pa.array(codes, mask=codes < 0))

    for start in range(0, max(len(frame), 1), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        table = pa.table([cells(place, rows) for place in range(len(header))], header.to_pylist())
        pyarrow.csv.write_csv(table, stream, pyarrow.csv.WriteOptions(include_header=start == 0))


def _as_text(values: pd.Index) -> pa.Array:
    text = pa.array(values.astype(str).to_numpy(object), pa.string(), from_pandas=True)
    risky = pc.and_not(*(pc.match_substring_regex(text, each) for each in (_FORMULA, _NUMBER)))
    return pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
