"""The files of research benchmarks, and tables and arrays in memory."""

import pickle
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
import scipy.sparse
import torch

from tvlds.errors import InputError
from tvlds.reading.table import read_table

CHAIN = np.eye(4, k=1) + np.eye(4, k=-1)
PAIRS = {("0", "1"): 1, ("1", "2"): 1, ("2", "3"): 1}


class Trap:
    """Unpickling this creates a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_bare_matrices(truth, tmp_path, read, links):
    x = truth[..., 0].T
    x[0, 1] = np.nan
    for name, separator in (("x.csv", ","), ("x.txt", " ")):
        np.savetxt(tmp_path / name, x, delimiter=separator)
    pd.DataFrame(x).to_csv(tmp_path / "blank.csv", header=False, index=False)
    pd.DataFrame(x).to_csv(tmp_path / "numbered.csv", index=False)
    np.savetxt(tmp_path / "rows.csv", x.T, delimiter=",")
    np.save(tmp_path / "x.npy", x.T)
    np.savez_compressed(tmp_path / "x.npz", data=x[..., None], mean=x.mean(axis=0))
    for source in (*tmp_path.iterdir(), x, torch.from_numpy(x), pd.DataFrame(x)):
        data = read(source, adjacency=CHAIN)
        np.testing.assert_array_equal(data.x, truth[..., :1], str(source))
        assert links(data) == PAIRS and data.times.tolist() == list(pd.RangeIndex(20))


def test_a_first_row_of_ids_or_of_counts(save, read, links):
    counts = np.random.default_rng(0).poisson(2000, (20, 4))
    rows = pd.DataFrame(counts, columns=[773869, 767541, 767542, 717447])
    data = read(save(rows.to_csv(index=False)), adjacency=CHAIN)
    assert ("767541", "773869") in links(data) and data.x[3, :, 0].tolist() == counts[:, 0].tolist()
    path = save(rows.to_csv(index=False, header=False))
    assert read(path).x.shape == (4, 20, 1) and read(path, header=True).x.shape == (4, 19, 1)


def test_the_axes_and_the_dates_of_an_array(truth, read, advised):
    np.testing.assert_array_equal(
        advised("which axis is time", "layout", truth.swapaxes(0, 1)).x, truth
    )
    data = read(truth, layout="transposed", start="2012-03-01", step="5min", variables=["a", "b"])
    assert data.times[-1] == pd.Timestamp("2012-03-01 01:35") and data.variables == ["a", "b"]
    np.testing.assert_array_equal(read(truth, adjacency=CHAIN, variables="x1").x, truth[..., 1:])
    truth[0, 3, 0] = np.inf
    assert (
        advised("step 3 has an inf", "skip_unreadable", truth, adjacency=CHAIN).x[0, 3, 0].isnan()
    )


def test_graphs_beside_an_array(truth, tmp_path, save, read, links, advised):
    x, ends = truth.swapaxes(0, 1), np.array(CHAIN.nonzero())
    np.savez(tmp_path / "both.npz", x=x, edge_index=ends)
    costs = save("from,to,cost\n0,1,9.5\n1,2,3.5\n3,2,1.5\n", "pems/distance.csv")
    np.savez(costs.with_name("flow.npz"), data=x)
    matrix = save(pd.DataFrame(CHAIN).to_csv(header=False, index=False), "los/adj.csv")
    np.savetxt(matrix.with_name("speed.csv"), x[..., 0], delimiter=",")
    scipy.sparse.save_npz(tmp_path / "sparse.npz", scipy.sparse.csr_array(CHAIN))
    for source in (tmp_path / "both.npz", costs.parent, matrix.parent):
        assert links(read(source)) == PAIRS
    assert links(read(x, edges=ends)) == links(read(x, adjacency=tmp_path / "sparse.npz")) == PAIRS
    np.savez(tmp_path / "two.npz", speed=x, flow=x + 1)
    data = advised("several arrays", "sheet", tmp_path / "two.npz", adjacency=matrix)
    np.testing.assert_array_equal(data.x, truth)


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickled_adjacency(protocol, wide, save, links):
    names = list(wide)[::-1]
    content = [
        names,
        dict(zip(names, range(4), strict=True)),
        np.diag([1, 2, 3], 1).astype("f4") / 4,
    ]
    data = read_table(wide, adjacency=save(pickle.dumps(content, protocol), "adj_mx.pkl"))
    assert links(data) == {("Aue", "Bonn"): 0.75, ("Bonn", "Celle"): 0.5, ("Celle", "Düren"): 0.25}


def test_no_file_runs_code(wide, tmp_path, save):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "a.npy", np.array([[trap]]))
    np.savez(tmp_path / "a.npz", data=np.array([[trap]]))
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", save(pickle.dumps(trap), "a.pkl")):
        with pytest.raises(InputError, match="could run code"):
            read_table(path)
    pytest.importorskip("tables")
    with pytest.warns(pd.errors.PerformanceWarning):
        wide.assign(note=trap).to_hdf(tmp_path / "a.h5", key="df")
    assert read_table(tmp_path / "a.h5", keep_empty=False).node_ids == list(wide)
    assert not trap.path.exists()


@pytest.mark.parametrize("form", ["fixed", "table"])
def test_frames_in_hdf5(form, long, wide, tmp_path, check, advised):
    pytest.importorskip("tables")
    path = tmp_path / "data.h5"
    wide.set_axis(pd.date_range("2019-01-08", periods=20)).to_hdf(path, key="df", format=form)
    check(read_table(path), dim=1)
    long.astype({"date": "datetime64[ns]"}).to_hdf(path, key="all/rows", format=form)
    check(advised("several arrays", "sheet", path))
    with pytest.raises(InputError, match="damaged"):
        read_table(path.write_bytes(path.read_bytes()[:999]) and path)


def test_tsf(save, read):
    head = "# Made up\n@relation a\n@attribute series_name string\n"
    dated = "@attribute start_timestamp date\n@frequency {}\n@data\nT1:2020-01-01 00-00-00:1,?,3\n"
    data = read(save(head + dated.format("monthly") + "T2:2020-03-01 00-00-00:4,5\n"))
    np.testing.assert_array_equal(data.x[..., 0], [[1, np.nan, 3, np.nan], [np.nan, np.nan, 4, 5]])
    assert data.node_ids == ["T1", "T2"] and data.times.freqstr == "MS"
    assert read(save(head + dated.format("10_minutes").replace("?", "2"))).times.freqstr == "10min"
    assert read(save(head + "@data\nT1:7,8\n")).times.tolist() == [0, 1]
    with pytest.raises(InputError, match="line 5 is not a series"):
        read_table(save(head + "@data\nT1:7,x\n"))


def test_arrow_and_polars(long, tmp_path, check):
    table = pa.Table.from_pandas(long)
    pyarrow.feather.write_feather(table, tmp_path / "a.feather")
    for source in (table, table.to_reader(), tmp_path / "a.feather"):
        check(read_table(source))
    polars = pytest.importorskip("polars")
    frame = polars.from_arrow(table).cast({"station": polars.Categorical})
    frame = frame.with_columns(polars.col("date").str.to_date())
    check(read_table(frame))
    check(read_table(frame.lazy()))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_xarray_and_netcdf(engine, long, stations, truth, tmp_path, read, check, advised):
    xarray = pytest.importorskip("xarray")
    dataset = long.astype({"date": "datetime64[ns]"}).set_index(["station", "date"]).to_xarray()
    dataset = dataset.assign_coords(station=stations.station.tolist())
    dataset = dataset.assign_coords(
        lon=("station", stations.longitude), lat=("station", [50.0] * 4)
    )
    dataset.to_netcdf(tmp_path / "sites.nc", engine=engine)
    for source in (dataset, dataset.to_dataarray(), tmp_path / "sites.nc"):
        check(data := read(source))
        assert data.pos[3].tolist() == [14.5, 50]
    check(read(dataset.temp.T), dim=1)
    cells = truth.reshape(2, 2, 20, 2).copy()
    cells[1, 1] = np.nan
    axes = {"lat": [50, 50.5], "lon": [0, 1], "time": dataset.date.values, "level": [850, 500]}
    xarray.DataArray(cells, axes, name="t").to_netcdf(tmp_path / "grid.nc", engine=engine)
    data = advised("2 values of level", "where", tmp_path / "grid.nc")
    places = [tuple(pos) for pos in data.pos.tolist()]
    order = [places.index(place) for place in [(0, 50), (1, 50), (0, 50.5)]]
    assert len(places) == 3 and np.array_equal(data.x[order], truth[:3, :, :1])


def test_an_old_workbook(wide, tmp_path, check):
    xlwt = pytest.importorskip("xlwt")
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    for row, cells in enumerate([("date", *wide), *wide.itertuples()]):
        for column, cell in enumerate(cells):
            dated = row and not column
            style = xlwt.easyxf(num_format_str="D-MMM-YY" if dated else "General")
            sheet.write(row, column, pd.Timestamp(cell) if dated else cell, style)
    book.save(tmp_path / "old.xls")
    check(read_table(tmp_path / "old.xls"), dim=1)


@pytest.mark.parametrize(
    ("raw", "module", "extra"),
    [
        (b"\x89HDF\r\n", "h5py", "hdf5"),
        (b"CDF\x01", "xarray", "netcdf"),
        (b"\xd0\xcf\x11\xe0", "xlrd", "xls"),
    ],
)
def test_a_missing_library_is_named(raw, module, extra, save, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"needs the package {module}.*tvlds\[{extra}\]"):
        read_table(save(raw))


def test_odd_cells_in_a_bare_matrix(save, noted):
    rows = "1.5,2.5,3.5,4.5\n" * 5
    with pytest.raises(InputError, match=r"line 1.*'about 2'"):
        read_table(save(rows.replace("1.5", "about 2", 1)), adjacency=CHAIN)
    data = read_table(
        save(f"{rows},,,\n{rows}"), adjacency=save(",1,0,0\n1,,1,0\n0,1,,1\n0,0,1,\n", "a.csv")
    )
    assert data.x[:, 5].isnan().all() and noted(data, "1 empty row") and data.num_edges == 6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1,0,\n1,0,1,\n0,1,0,\n0,0,1,\n", "not a square matrix"),
        ("none?,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", r"line 1.*'none\?' is not a finite number"),
    ],
)
def test_a_damaged_first_row_of_a_matrix_does_not_pass_for_names(truth, tmp_path, text, cause):
    np.savetxt(tmp_path / "speed.csv", truth[..., 0].T, delimiter=",")
    (tmp_path / "adjacency.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "speed.csv", adjacency=tmp_path / "adjacency.csv")
