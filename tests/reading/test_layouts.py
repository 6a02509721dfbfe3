"""Layouts, names, variables and odd values."""

import numpy as np
import pandas as pd
import pytest
import torch

from tvlds.errors import InputError
from tvlds.reading.table import read_table


def test_wide_and_transposed(wide, stations, save, check):
    check(read_table(save(wide.to_csv())), dim=1)
    check(read_table(save(wide.rename_axis(None).to_csv()), stations), dim=1)
    check(read_table(save(stations.join(wide.T, on="station").to_csv()), graph=True), dim=1)
    assert read_table(wide, variables="temp").variables == ["temp"]


def test_wide_with_several_variables(long, stations, save, check):
    levels = long.pivot(index="date", columns="station")
    for frame in (levels, levels.swaplevel(axis=1)):
        check(read_table(frame))
        check(read_table(save(frame.to_csv())))
        check(read_table(frame.set_axis(frame.columns.map("_".join), axis=1), stations))


def test_a_column_of_variable_names(long, check):
    stacked = long.melt(["station", "date"], var_name="parameter")
    assert read_table(stacked).variables == ["pressure", "temp"]
    check(read_table(stacked, variables=["temp", "pressure"]))
    odd = stacked.rename(columns={"parameter": "what", "value": "how much"})
    check(read_table(odd, variable_column="what", variables=["temp", "pressure"]))


def test_columns_are_found_by_content_or_named(long, check):
    check(read_table(long.rename(columns={"station": "Mätplats", "date": "Päivä"})))
    numbered = long.assign(station=np.repeat([4, 3, 2, 1], 20)).rename(columns={"station": "nr"})
    with pytest.raises(InputError, match=r"data.node_column="):
        read_table(numbered)
    assert read_table(numbered, node_column="NR").node_ids == ["1", "2", "3", "4"]
    with pytest.raises(InputError, match=r"no column 'when'.*data.time_column="):
        read_table(long, time_column="when")


def test_names_stay_text_and_sort_naturally(save):
    names = ["007", "7", "12", "=1+1", "NA", "S2", "S10", "東京"]
    rows = [f"{name},2019-01-0{day},{day}" for name in names[::-1] for day in (1, 2)]
    assert read_table(save("\n".join(["id,date,v", *rows]))).node_ids == names


def test_spellings_of_one_station_are_joined(long, stations, check, noted):
    long.loc[3, "station"] = "AUE"
    for data in (
        read_table(long, stations),
        read_table(
            long.join(stations.iloc[:, 1:].loc[np.repeat(range(4), 20)].reset_index(drop=True))
        ),
    ):
        check(data)
        assert noted(data, "AUE = Aue")


def test_repeated_rows_are_averaged_whatever_their_order(long, truth, stations, noted):
    rng = np.random.default_rng(0)
    repeats = [long.assign(temp=long.temp + rng.normal(size=80)) for _ in range(4)]
    rows = pd.concat(repeats).merge(stations)
    data = read_table(rows)
    np.testing.assert_allclose(data.x[..., 0].ravel(), sum(f.temp for f in repeats) / 4)
    assert (data.x[..., 1].numpy() == truth[..., 1]).all()
    assert noted(data, "temp: 240 rows repeating", "differ in 80")
    for seed in range(3):
        shuffled = read_table(rows.sample(frac=1, random_state=seed))
        assert torch.equal(shuffled.x, data.x) and shuffled.notes == data.notes
        assert torch.equal(shuffled.edge_index, data.edge_index)


@pytest.mark.parametrize("mark", [-999, -9999, -99.9, 9999, -32768, 9.96921e36])
def test_sentinels_count_as_missing(mark, long, noted):
    long.loc[5, "temp"] = mark
    data = read_table(long)
    assert data.x.isnan().nonzero().tolist() == [[0, 5, 0]]
    assert noted(data, "temp: 1 value", "data.sentinels=false")
    assert read_table(long, sentinels=False).x[0, 5, 0] == mark


def test_nines_among_real_values_are_kept(long):
    long.loc[5, ["temp", "pressure"]] = 99, 999
    assert read_table(long).x[0, 5].tolist() == [99, 999]
    assert read_table(long, missing=999).x[0, 5, 1].isnan()


def test_variables_that_would_spoil_the_fit_are_left_out(long, check, noted):
    long = long.assign(depth=np.repeat([1, 2, 3, 4], 20), gust=[1.0, 2.0] + [None] * 78, ice=np.nan)
    data = read_table(long)
    check(data)
    assert noted(data, "constant", "depth") and noted(data, "mostly missing", "gust")
    assert noted(data, "empty", "ice")
    assert read_table(long, variables=["GUST", "temp"]).x[0, 1, 0] == 2
    with pytest.raises(InputError, match=r"no variable 'rain'.*temp, pressure"):
        read_table(long, variables=["temp", "rain"])


def test_poor_series_are_reported(wide, noted):
    wide["Aue"], wide["Bonn"] = 3.0, np.nan
    wide.iloc[::2, 2] = np.nan
    data = read_table(wide)
    assert noted(data, "constant", "Aue") and noted(data, "no values", "Bonn")
    assert noted(data, "two successive steps", "Celle")
    strict = read_table(wide, min_coverage=0.6, keep_empty=False)
    assert strict.node_ids == ["Aue", "Düren"] and noted(strict, "under 60%", "Celle")


def test_rows_without_a_station_or_time_are_reported(long, noted):
    long.loc[3, "station"] = None
    long.loc[7, "date"] = None
    data = read_table(long)
    assert data.x[0, :, 0].isnan().nonzero().ravel().tolist() == [3, 7]
    assert noted(data, "without a station", "row 3") and noted(data, "without a time", "row 7")


@pytest.mark.parametrize(
    "option",
    [
        {"neighbors": 0},
        {"layout": "tall"},
        {"decimal": ";"},
        {"separator": "::"},
        {"timezone": "Mars/Olympus"},
        {"dayfirst": "yes"},
        {"min_coverage": 80},
        {"step": "often"},
        {"step": "0h"},
        {"start": "01/02/2019"},
        {"time_format": "dd.mm"},
        {"coordinate_columns": "x"},
    ],
    ids=str,
)
def test_a_bad_keyword_is_named(option, long):
    with pytest.raises(InputError, match=f"data.{next(iter(option))}="):
        read_table(long, **option)


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("day,20190101,20190102\n2019-01-01,1,3\n2019-01-02,2,4", ["20190101", "20190102"]),
        ("date,North,Zone\n2019-01-01,1,3\n2019-01-02,2,4", ["North", "Zone"]),
        (",a,b\n0,1,3\n1,2,4", ["a", "b"]),
        ("country,2001,2002\na,1,2\nb,3,4", ["a", "b"]),
        ("state,parish,t,v\nLA,a,0,1\nLA,a,1,2\nLA,b,0,3\nLA,b,1,4", ["a", "b"]),
        ("shop,t,sales\n0,0,1\n0,1,2\n1,0,3\n1,1,4", ["0", "1"]),
        (
            "id,date,hour,v\na,2019-01-01,1,1\na,2019-01-01,2,2\na,2019-01-01,3,3\n"
            "a,2019-01-01,4,4\na,2019-01-01,5,\n,,396,",
            ["a"],
        ),
        ("node,t,x,y\na,0,1,2\na,1,3,4", ["a"]),
    ],
)
def test_tables_that_resemble_another_layout(text, nodes, save):
    data = read_table(save(text))
    assert data.node_ids == nodes and data.x.ravel().tolist() == [1, 2, 3, 4]


def test_numbers_under_an_unknown_name_are_matched_with_the_station_file(long, stations):
    numbers = dict(zip(stations.station, [1e10, 2e10, 3e10, 4e10], strict=True))
    long.insert(2, "nr", long.pop("station").map(numbers))
    stations["station"] = stations.station.map(numbers).astype(int)
    data = read_table(long, stations)
    assert data.node_ids[0] == "10000000000" and data.x.shape == (4, 20, 2)
