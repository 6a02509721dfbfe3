"""`read_table` on real exports, against pandas. Its stages are tested in reading/."""

import numpy as np
import pandas as pd
import pytest

from tvlds.errors import InputError
from tvlds.reading.table import read_table


def test_germany(shared_data):
    path = shared_data / "germany_pm10_1998_2009.csv"
    data = read_table(path, shared_data / "germany_pm10_stations.csv")
    expected = pd.read_csv(path, index_col=0, parse_dates=True)
    assert data.num_nodes == 70 and data.times.tolist() == list(expected.index)
    np.testing.assert_array_equal(data.x[..., 0].T, expected[data.node_ids])
    assert data.edge_index[0].bincount().min() >= 5


def test_brittany(shared_data):
    path = shared_data / "brittany_weather_2014.csv"
    data = read_table(path, shared_data / "brittany_stations.csv")
    rows = pd.read_csv(path, dtype={"station": str}, parse_dates=["time"])
    expected = rows.pivot(index="time", columns="station")
    assert data.x.shape == (43, 744, 3)
    for index, name in enumerate(data.variables):
        np.testing.assert_array_equal(data.x[..., index].T, expected[name][data.node_ids])
    assert any("8 stations without coordinates" in note for note in data.notes)


def test_noaa(shared_data):
    path = shared_data / "noaa_minnesota_daily_2022.csv"
    data = read_table(path, graph=True)
    rows = pd.read_csv(path, parse_dates=["DATE"]).dropna(subset="PRCP")
    expected = rows.pivot(index="DATE", columns="STATION", values="PRCP").asfreq("D")
    assert data.variables == ["PRCP"] and any("TMAX" in note for note in data.notes)
    np.testing.assert_array_equal(data.x[..., 0].T, expected[data.node_ids])


def test_a_station_file_alone_says_what_it_lacks(shared_data):
    with pytest.raises(InputError, match="no column of times"):
        read_table(shared_data / "brittany_stations.csv")
