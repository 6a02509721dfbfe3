import numpy as np
import pandas as pd
import pytest
import torch

from tvlds.errors import InputError
from tvlds.reading.epa import read_epa
from tvlds.reading.table import read_table

OLD = "Date,Site ID,POC,Daily Mean PM10 Concentration,UNITS,SITE_LATITUDE,SITE_LONGITUDE\n"
NEW = "Date,Site ID,POC,Daily Mean PM10 Concentration,Units,Site Latitude,Site Longitude\n"
ROWS = """\
01/01/2019,060070008,1,10,ug/m3 SC,39.7,-121.8
01/01/2019,060070008,3,20,ug/m3 SC,39.7,-121.8
01/04/2019,060070008,1,-1,ug/m3 SC,39.7,-121.8
01/04/2019,60110007,1,7,ug/m3 SC,39.0,-122.2
"""


def save(tmp_path, text, name="epa.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("header", [OLD, NEW])
@pytest.mark.parametrize("read", [read_epa, read_table])
def test_one_value_for_each_site_and_day(read, header, tmp_path):
    data = read(save(tmp_path, header + ROWS))
    np.testing.assert_array_equal(data.x[..., 0], [[15, np.nan, np.nan, -1], [np.nan] * 3 + [7]])
    assert data.node_ids == ["060070008", "060110007"] and data.variables == ["PM10"]
    assert data.times.tolist() == list(pd.date_range("2019-01-01", periods=4))
    assert data.pos.tolist() == [[-121.8, 39.7], [-122.2, 39.0]]
    assert data.edge_index.tolist() == [[0, 1], [1, 0]]
    assert any("1 reading of zero or less" in note for note in data.notes)


def test_each_pollutant_is_a_variable(tmp_path):
    ozone = NEW.replace("Mean PM10", "Max 8-hour Ozone") + ROWS.replace("ug/m3 SC", "ppm")
    data = read_epa([save(tmp_path, OLD + ROWS), save(tmp_path, ozone, "ozone.csv")])
    assert data.variables == ["PM10", "Ozone"] and data.x[0, 0].tolist() == [15, 15]


def test_mixed_units_and_other_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="different units"):
        read_epa(save(tmp_path, OLD + ROWS.replace("ug/m3 SC", "ppm", 1)))
    with pytest.raises(InputError, match="data=table"):
        read_epa(save(tmp_path, "date,a\n2019-01-01,1\n"))


@pytest.mark.parametrize(
    ("name", "sites"), [("epa_california_pm10_2019.csv", 125), ("epa_virginia_pm25_2023.csv", 21)]
)
def test_real_files_agree_with_pandas(name, sites, shared_data):
    rows = pd.read_csv(shared_data / name, dtype={"Site ID": str}, parse_dates=["Date"])
    expected = rows.pivot_table(rows.columns[4], "Date", "Site ID").asfreq("D")
    data = read_epa(shared_data / name)
    assert data.node_ids == expected.columns.tolist() and data.num_nodes == sites
    assert data.times.tolist() == list(expected.index)
    np.testing.assert_allclose(data.x[..., 0].T, expected, rtol=1e-14)
    shuffled = read_epa(rows.sample(frac=1, random_state=0))
    torch.testing.assert_close(shuffled.x, data.x, equal_nan=True, rtol=0, atol=0)
    assert torch.equal(shuffled.edge_index, data.edge_index)
