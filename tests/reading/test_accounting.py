"""No rows are merged or dropped in silence, and each refusal names a setting that works."""

import numpy as np
import pandas as pd
import pytest

from tvlds.design.timeline import Timeline
from tvlds.reading.fresh import read_like
from tvlds.reading.table import read_table


def twice(long, **labels):
    """Each row again, with temp higher by 1. `labels` give a column's two values."""
    parts = [
        long.assign(temp=long.temp + i, **{k: v[i] for k, v in labels.items()}) for i in (0, 1)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("labels", [{"method": ["FRM", "FEM"]}, {"depth": [5, 10]}], ids=str)
def test_a_column_that_tells_rows_apart(labels, long, truth, advised, check):
    rows, (name,) = twice(long, **labels), labels
    check(advised(name, "where", rows))
    np.testing.assert_allclose(advised(name, "aggregate", rows).x, truth + np.array([0.5, 0]))
    split = advised(name, "node_column", rows)
    assert split.x.shape == (8, 20, 2) and split.node_ids[0] in ("Aue-FEM", "Aue-5")


def test_it_names_the_variables_of_a_single_value(long, truth, read):
    data = read(twice(long.drop(columns="pressure"), sensor_type=["dry", "wet"]))
    assert data.variables == ["dry", "wet"]
    np.testing.assert_array_equal(data.x, truth[..., :1] + [0, 1])


def test_it_may_be_part_of_the_time(long, advised):
    data = advised("part of the time", "time_column", twice(long, slot=["06:00", "18:00"]))
    assert data.x.shape == (4, 40, 2) and data.times.freqstr == "12h"


def test_it_is_part_of_the_name_unless_the_graph_has_the_names(long, stations, read, advised):
    long["county"] = long.pop("station").replace("Bonn", "Aue")
    long["state"] = np.repeat(["NY", "OH", "OH", "OH"], 20)
    assert read(long).node_ids == ["Aue-NY", "Aue-OH", "Celle-OH", "Düren-OH"]
    data = advised("'state'", "where", long, stations.drop(index=1))
    assert data.node_ids == ["Aue", "Celle", "Düren"]


def test_a_few_corrections_or_equal_copies_are_no_dimension(long, check, noted):
    long["remark"] = "first"
    check(read_table(pd.concat([long, long.assign(remark="copy")])))
    data = read_table(pd.concat([long, long[:2].assign(remark="revised", temp=0.0)]))
    assert data.x.shape == (4, 20, 2) and noted(data, "2 rows repeating")


def test_fresh_data_is_chosen_as_the_training_data_was(long, check):
    rows = twice(long, method=["FRM", "FEM"])
    data = read_table(rows, where="method=FRM")
    for fresh in (rows, long):
        check(read_like(fresh, data.reading, Timeline.of(data.times)))


def test_labels_that_are_written_once_for_a_block(long, read, check):
    check(read(long.assign(station=long.station.mask(long.station.duplicated()))))
    long = long.sort_values("date")
    check(read(long.assign(date=long.date.mask(long.date.duplicated()))))


@pytest.mark.parametrize("column", ["station", "date"])
def test_many_rows_are_not_dropped(column, long, advised):
    long.loc[np.arange(80) % 20 > 11, column] = None
    assert advised("40% of the values", "skip_unreadable", long).x.shape == (4, 12, 2)


def test_two_columns_of_one_name(wide, save, truth, advised):
    path = save(wide.to_csv().replace("Bonn", "Aue"))
    np.testing.assert_allclose(
        advised("two columns 'Aue'", "aggregate", path).x[0], truth[:2, :, :1].mean(0)
    )


def test_files_that_disagree(long, save, truth, advised):
    paths = [save(part.to_csv(), f"{i}.csv") for i, part in twice(long, i=[0, 1]).groupby("i")]
    for path in paths:
        pd.read_csv(path).drop(columns="i").to_csv(path, index=False)
    data = advised("different values", "aggregate", paths)
    np.testing.assert_allclose(data.x, truth + np.array([0.5, 0]))


def test_stations_do_not_lose_all_their_values(long, advised):
    parts = [
        rows.iloc[:, :3].rename(columns={"temp": f"t{n}"}) for n, rows in long.groupby("station")
    ]
    data = advised("share no variable", "variables", pd.concat(parts))
    assert data.variables == ["tAue"] and not data.x[0].isnan().any()


def test_tables_without_a_header_or_without_times(wide, truth, save, advised):
    data = advised("no header", "header", save(wide.to_csv(header=False)))
    assert data.node_ids == ["1", "2", "3", "4"] and data.times[0] == pd.Timestamp("2019-01-08")
    np.testing.assert_array_equal(data.x, truth[..., :1])
    data = advised("no column of times", "layout", save(wide.to_csv(index=False)))
    assert data.node_ids == list(wide) and data.times.tolist() == list(pd.RangeIndex(20))
    np.testing.assert_array_equal(data.x, truth[..., :1])


def test_two_places_of_one_name(long, wide, stations, read, advised):
    rows = long.merge(stations).replace("Bonn", "Aue")
    assert read(rows).node_ids == ["Aue-7.5", "Aue-8.5", "Celle-10.5", "Düren-14.5"]
    by_row = stations.join(wide.T, on="station").replace("Bonn", "Aue")
    assert read(by_row).num_nodes == 4
    assert advised("'Aue' again", "aggregate", by_row.assign(longitude=1.0)).num_nodes == 3


def test_cautions_are_the_notes_that_may_call_for_a_setting(long, stations):
    assert read_table(long, stations).cautions == []
    long.loc[5, "temp"] = -999
    data = read_table(long, stations[:3])
    assert len(data.cautions) == 2 and set(data.cautions) < set(data.notes)
