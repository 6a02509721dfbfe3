"""Formats, archives, many files and the limits."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pandas as pd
import pytest

from tvlds.errors import InputError
from tvlds.reading import limits
from tvlds.reading.table import read_table


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return buffer.getvalue()


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files(module, long, save, check):
    check(read_table(save(module.compress(long.to_csv(index=False).encode()), "data.packed")))


def test_an_archive_can_hold_its_station_file(long, stations, save, check, noted):
    raw = zipped(
        a_csv=long[:30].to_csv(index=False),
        b_csv=long[30:].to_csv(index=False, sep=";", decimal=","),
        sites_csv=stations.to_csv(index=False),
        README_txt="Thank you, and enjoy.",
        terms_pdf="%PDF",
    )
    data = read_table(save(raw, "data.zip"), graph=True)
    check(data)
    assert data.pos[:, 0].tolist() == [7.5, 8.5, 10.5, 14.5]
    assert noted(data, "terms.pdf") and noted(data, "README.txt")


def test_parquet(long, wide, tmp_path, check):
    typed = long.astype({"date": "datetime64[ns]", "station": "category"})
    typed.to_parquet(tmp_path / "long.parquet")
    check(read_table(tmp_path / "long.parquet"))
    wide.to_parquet(tmp_path / "wide.parquet")
    check(read_table(tmp_path / "wide.parquet"), dim=1)


def test_a_workbook_with_a_title_a_margin_and_several_sheets(long, stations, tmp_path, check):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Read me"]}).to_excel(book, sheet_name="Cover", index=False)
        typed = long.astype({"date": "datetime64[s]"})
        typed.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=2)
        book.sheets["Data"]["C1"] = "Daily weather"
        stations.to_excel(book, sheet_name="Sites", index=False)
    check(read_table(path, graph=True))
    assert read_table(path, sheet="data").edge_index is None
    with pytest.raises(InputError, match="Cover, Data, Sites"):
        read_table(path, sheet="2019")


def test_dataframes_of_any_type_stay_unchanged(long, wide, check):
    before = long.copy()
    check(read_table(long))
    pd.testing.assert_frame_equal(long, before)
    check(read_table(long.set_index(["station", "date"])))
    check(read_table(long.convert_dtypes()))
    check(read_table(long.astype(object).assign(extra=[[1], "a"] * 40)))
    check(read_table(long.assign(date=pd.to_datetime(long.date).dt.date)))
    check(read_table(wide.set_axis(pd.DatetimeIndex(wide.index, name=None))), dim=1)
    check(read_table(wide.set_axis(pd.PeriodIndex(wide.index, freq="D"))), dim=1)
    check(read_table(io.StringIO(long.to_csv())))


def test_one_file_for_each_period(wide, save, check, tmp_path):
    paths = [save(wide[:12].to_csv(), "d/a.csv"), save(wide[9:].iloc[:, ::-1].to_csv(), "d/b.csv")]
    for source in (paths, paths[::-1], tmp_path / "d", tmp_path / "d" / "*.csv"):
        check(read_table(source), dim=1)


@pytest.mark.parametrize("pattern", ["{}.csv", "weather_{}_2019.csv"])
def test_one_file_for_each_station(pattern, long, stations, save, check):
    paths = [
        save(rows.drop(columns="station").to_csv(index=False), pattern.format(name))
        for name, rows in long.groupby("station")
    ]
    check(read_table(paths, stations))
    assert read_table(paths).x.shape == (4, 20, 2)


def test_one_file_for_each_variable(long, stations, save, check):
    paths = [
        save(long.pivot(index="date", columns="station", values=name).to_csv(), f"{name}.csv")
        for name in ("temp", "pressure")
    ]
    data = read_table(paths, stations)
    check(data)
    assert data.variables == ["temp", "pressure"]


def test_damaged_packed_files(long, save, tmp_path):
    text = long.to_csv()
    long.to_parquet(tmp_path / "whole.parquet")
    for raw in (zipped(a_csv=text), gzip.compress(text.encode()), long.to_parquet()):
        with pytest.raises(InputError, match="damaged"):
            read_table(save(raw[:-40]))
    with pytest.raises(InputError, match="damaged workbook"):
        read_table(save(zipped(**{"xl/workbook.xml": "<"})))
    with pytest.raises(InputError, match="inside an archive"):
        read_table(save(zipped(a_zip=zipped(a_csv=text))))


@pytest.mark.parametrize(
    ("source", "message"),
    [("absent.csv", "no file absent.csv"), (None, "must be a file"), ([], "must be a file")],
)
def test_sources_that_are_none(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source)


def test_size_limits(long, save, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 10**5)
    for raw in (zipped(a_csv="0" * 10**6), gzip.compress(b"0" * 10**6)):
        with pytest.raises(InputError, match="unpacks to more than"):
            read_table(save(raw))
    with pytest.raises(InputError, match=r"160 cells, over the limit of 100.*data.max_cells"):
        read_table(long, max_cells=100)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read_table(save(long.to_csv()))


@pytest.mark.parametrize("year", ["2091", "9019", "0219"])
def test_a_mistyped_year_is_refused_before_anything_is_allocated(year, save):
    times = pd.date_range("2019-01-01", periods=50, freq="min").astype(str).tolist()
    times[7] = year + times[7][4:]
    path = save("time,a,b\n" + "".join(f"{time},{i},2\n" for i, time in enumerate(times)))
    tracemalloc.start()
    with pytest.raises(InputError, match=f"line 9: the time '{year}.*steps away"):
        read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7
    assert read_table(path, start=2019, end=2019).x.shape == (2, 50, 1)


def test_a_nearly_empty_array_is_refused():
    times = [*range(30), *range(10**7, 10**7 + 30)]
    with pytest.raises(InputError, match="nearly all of them empty"):
        read_table(pd.DataFrame({"t": times, "a": 1.0, "b": 2.0}))
