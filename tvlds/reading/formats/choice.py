"""Recognise a file by its content, as suffixes are often wrong, and an object by its type."""

import re
import sys
from collections.abc import Callable
from typing import Any

import pandas as pd

from tvlds.errors import InputError
from tvlds.reading.cells import Table
from tvlds.reading.formats import (
    arrays,
    delimited,
    frames,
    gal,
    geojson,
    hdf5,
    netcdf,
    pickles,
    rdb,
    tsf,
    workbook,
)
from tvlds.reading.formats.encoding import to_utf8
from tvlds.reading.options import Options

Reader = Callable[[bytes, str, Options], list[Table]]

# By their first bytes.
BINARY: dict[bytes, Reader] = {
    b"PAR1": frames.read_parquet,
    b"ARROW1": frames.read_feather,
    b"\x93NUMPY": arrays.read_npy,
    b"\x89HDF": hdf5.read_hdf5,
    b"CDF\x01": netcdf.read_netcdf,
    b"CDF\x02": netcdf.read_netcdf,
    b"CDF\x05": netcdf.read_netcdf,
    b"\xd0\xcf\x11\xe0": workbook.read_xls,
}
# By a test of the text and its name. Any other text is read as delimited.
TEXT: list[tuple[Callable[[bytes, str], bool], Reader]] = [
    (geojson.is_geojson, geojson.read_geojson),
    (tsf.is_tsf, tsf.read_tsf),
    (rdb.is_rdb, rdb.read_rdb),
    (gal.is_gal, gal.read_gal),
]
UNREAD = {
    b"\x00\x00\x27\x0a": "a shapefile. Pass geopandas.read_file(...), or save it as GeoJSON",
    b"SQLite format": "a database. Pass the result of pandas.read_sql or geopandas.read_file",
    b"GRIB": "a GRIB file. Pass xarray.open_dataset(..., engine='cfgrib')",
    b"MATLAB ": "a MATLAB file. Pass its array, from scipy.io.loadmat",
    b"%PDF": "a PDF document. Download the table as CSV",
}

_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def read_file(raw: bytes, name: str, options: Options) -> list[Table]:
    """The tables of one file that is not an archive."""
    for mark, read in BINARY.items():
        if raw.startswith(mark):
            return read(raw, name, options)
    if pickles.is_pickle(raw, name):
        return pickles.read_pickle(raw, name, options)
    for mark, what in UNREAD.items():
        if raw.startswith(mark) and (b"\0" in raw[:4096] or mark == b"%PDF"):
            raise InputError(f"{name} is {what}.")
    head = raw[:4096]
    if 0 < head.count(0) < len(head) / 8 and len(_CONTROL.findall(head)) > len(head) / 50:
        raise InputError(f"{name} is not a text file. Give CSV, TSV, zip, Parquet or Excel.")
    text = to_utf8(raw, name, options)
    if re.match(rb"\s*<(!doctype|html|\?xml)", text[:200], re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, not a table. Download it again as CSV.")
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    for recognises, read in TEXT:
        if recognises(text, name):
            return read(text, name, options)
    if re.match(rb'\s*(\[\s*)?\{\s*"', text[:200]):
        raise InputError(f"{name} is JSON, not a table. Download it as CSV, or pass a DataFrame.")
    return [delimited.read_delimited(text, name, options)]


def read_object(source: Any, name: str, options: Options) -> list[Table] | None:
    """The tables of an object in memory, or None if it is of no known kind."""
    xarray = sys.modules.get("xarray")
    if xarray is not None and isinstance(source, xarray.Dataset | xarray.DataArray):
        return [netcdf.read_xarray(source, name, options)]
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        shaped = any(dtype.name == "geometry" for dtype in source.dtypes)
        return [(geojson.read_geoframe if shaped else frames.read_frame)(source, name)]
    if (features := getattr(source, "__geo_interface__", source)) is not source or (
        isinstance(source, dict) and "features" in source
    ):
        return [geojson.read_features(features, name)]
    if type(source).__name__ == "LazyFrame":
        source = source.collect()
    if hasattr(source, "__arrow_c_stream__"):
        return [frames.read_arrow(source, name)]
    if hasattr(source, "__array__") or hasattr(source, "toarray"):
        return [arrays.as_grid(source, name)]
    return None
