import io

import numpy as np
import pandas as pd
import pytest
from airdata_files import airdata_text, local_server, zipped

from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.reading.airdata import load_airdata, read_airdata
from tvlds.reading.airdata_files import published_tables
from tvlds.reading.fresh import read_like

NAN = np.nan


def row(day, value, event="None", duration="24 HOUR", percent=100.0, **others):
    return {
        "Date Local": f"2020-01-{day}",
        "Arithmetic Mean": value,
        "Event Type": event,
        "Sample Duration": duration,
        "Observation Percent": percent,
    } | others


OTHER_SITE = {"State Code": "CC", "County Code": "040", "Site Num": "0207", "Latitude": 42.3}
ROWS = [
    row(13, 1.5),
    row(13, 1.5, **{"Pollutant Standard": "another standard"}),
    row(14, 2.0, duration="24-HR BLK AVG"),
    row(14, 2.75, duration="1 HOUR", percent=75.0),
    row(15, 3.0, duration="1 HOUR", percent=71.0),
    row(16, 400.0, "Included"),
    row(16, 40.0, "Concurred Events Excluded"),
    row(16, 4.0, "Excluded"),
    row(17, -1.0),
    *[row(day, 50.0, POC=3) for day in range(13, 19)],
    row(18, 7.0, POC=2, **OTHER_SITE),
]
TEXT = airdata_text(ROWS)


def read(content, *arguments, **options):
    return read_airdata(
        io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content),
        *arguments,
        **options,
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [1.5, 2.75, NAN, NAN, -1, NAN]),
        ({"min_percent": 0}, [1.5, 2.75, 3, NAN, -1, NAN]),
        ({"events": "exclude"}, [1.5, 2.75, NAN, 4, -1, NAN]),
        ({"events": "include"}, [1.5, 2.75, NAN, 400, -1, NAN]),
        ({"instrument": "most_complete"}, [50] * 6),
        ({"instrument": 1}, [1.5, 2.75, NAN, NAN, -1]),
    ],
)
def test_one_value_per_site_and_day(options, expected):
    np.testing.assert_array_equal(read(zipped(TEXT), **options).x[0, :, 0], expected)


def test_labels_graph_and_an_account_of_every_row():
    data = read(TEXT)
    assert data.node_ids == ["060070008", "CC0400207"]
    assert list(data.times) == list(pd.date_range("2020-01-13", "2020-01-18"))
    assert data.variables == ["pm10"]
    assert data.pos.tolist() == [[-121.84047, 39.76168], [-121.84047, 42.3]]
    assert data.edge_index.tolist() == [[0, 1], [1, 0]]
    assert [note.split(" row")[0].split(" reading")[0] for note in data.notes[1:7]] == [
        "Read 16", "Left out 6", "Left out 3", "Left out 2", "Left out 1", "Kept 4"
    ]  # fmt: skip


def test_no_is_picked_from_the_other_nitrogen_oxides():
    text = airdata_text(
        [row(13, code - 42600.0, **{"Parameter Code": code}) for code in (42601, 42603)]
    )
    assert read(text, "no").x.item() == 1
    assert read(text, 42603).x.item() == 3
    with pytest.raises(InputError, match=r"42601 .*, 42603 .*variables=42601"):
        read(text)
    both = read(text, ["nox", "no"])
    assert (both.variables, both.x.tolist()) == (["nox", "no"], [[[3, 1]]])
    with pytest.raises(InputError, match="not parameter 81102"):
        read(text, "pm10")


@pytest.mark.parametrize("duration", ["1 HOUR", "8-HR RUN AVG END HOUR"])
def test_excluded_hours_count_against_a_days_coverage(duration):
    rows = [
        row(day, value, event, duration, **{"Observation Count": hours})
        for day, left in ((13, 18), (14, 17), (15, 1), (16, 23))
        for value, event, hours in ((90.0, "Included", 24), (left, "Excluded", left))
    ]
    if duration == "1 HOUR":  # the files repeat an hourly mean as one observation, 100% complete
        rows.append(row(15, 1.0, "Excluded", "24-HR BLK AVG"))
    text = airdata_text(rows)
    np.testing.assert_array_equal(read(text, events="exclude").x.ravel(), [18, NAN, NAN, 23])
    assert read(text, events="exclude", min_percent=0).x.ravel().tolist() == [18, 17, 1, 23]
    assert read(text, events="include").x.ravel().tolist() == [90] * 4


def test_fresh_data_gets_the_rules_of_the_training_data(tmp_path):
    path = tmp_path / "daily_81102_2020.csv"
    path.write_text(airdata_text([row(1, 5.0), row(2, 90.0, "Included"), row(3, 6.0)]))
    data = read_airdata(path, events="include", graph=False)
    fresh = read_like(path, data.reading, Timeline.of(data.times))
    assert fresh.x.ravel().tolist() == [5, 90, 6]


def yearly(name):
    code, year = name.removesuffix(".zip").split("_")[1:]
    changes = {"Parameter Code": code, "Date Local": f"{year}-12-31", "Arithmetic Mean": int(year)}
    return zipped(airdata_text([changes, changes | OTHER_SITE]))


def test_a_folder_gives_the_parameter_and_years_asked_for(tmp_path):
    for name in ("daily_44201_2019.zip", "daily_44201_2020.zip", "daily_88502_2020.zip"):
        (tmp_path / name).write_bytes(yearly(name))
    assert len(published_tables(tmp_path, ["44201"], [2020])) == 1
    data = load_airdata(tmp_path, "ozone", 2019)
    assert (data.variables, data.x.ravel().tolist()) == (["ozone"], [2019, 2019])
    assert load_airdata(tmp_path, 44201).x.shape == (2, 367, 1)
    with pytest.raises(InputError, match=r"no rows of 2019.*data.years=\[2020\]"):
        load_airdata(tmp_path, 88502, [2019, 2020])


def test_any_parameter_is_downloaded(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with local_server(lambda path: (200, yearly(path))) as (url, asked):
        data = load_airdata(None, 42401, [2019, 2020], folder=tmp_path, url=url)
        with pytest.raises(InputError, match=r"data.variables=.*data.years="):
            load_airdata(None, 42401, folder=tmp_path, url=url)
    assert asked == ["/daily_42401_2019.zip", "/daily_42401_2020.zip"]
    assert data.x[0, [0, -1], 0].tolist() == [2019, 2020]


def test_a_published_file_reads_like_any_other_and_a_damaged_one_names_its_line(tmp_path):
    path = tmp_path / "daily_81102_2020.zip"
    path.write_bytes(zipped(TEXT))
    assert published_tables(path) is not None
    np.testing.assert_array_equal(read_airdata(path).x, read(TEXT).x)
    for change in ({"Arithmetic Mean": "high"}, {"Event Type": "high"}):
        path.write_bytes(zipped(airdata_text([row(13, 1.0), change])))
        with pytest.raises(InputError, match=r"line 3.*'high'"):
            read_airdata(path)


def test_several_years_each_have_their_own_primary_instrument(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped(airdata_text([{"Date Local": "2019-12-31"}])))
    (tmp_path / "b.csv").write_text(airdata_text([row("02", 5.0, POC=2)]), encoding="utf-8")
    np.testing.assert_array_equal(read_airdata(tmp_path).x.ravel(), [10, NAN, 5])


FRAME = pd.read_csv(io.StringIO(airdata_text(ROWS[:-1])))  # loses leading zeros and the word None
US_DATES = FRAME.assign(
    **{"Date Local": pd.to_datetime(FRAME["Date Local"]).dt.strftime("%m/%d/%Y")}
)
RESAVED = {
    "pandas": FRAME.to_csv().encode(),
    "German Excel": FRAME.to_csv(index=False, sep=";", decimal=",").encode("cp1252"),
    "Unicode text": US_DATES.to_csv(index=False, sep="\t").encode("utf-16"),
    "joined with cat": (airdata_text(ROWS[:4]) + "\n" + airdata_text(ROWS[4:-1])).encode(),
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_file_that_was_saved_again_reads_the_same(form):
    data = read(RESAVED[form])
    assert data.node_ids == ["060070008"]
    np.testing.assert_array_equal(data.x.ravel(), [1.5, 2.75, NAN, NAN, -1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Date Local": "2020-02-30"}, "line 3: '2020-02-30' is not a valid Date Local"),
        ({"Arithmetic Mean": "high"}, "line 3.*'high'"),
        ({"Event Type": "Wildfire"}, "line 3: 'Wildfire'"),
        ({"Site Num": ""}, "line 3.*Site Num"),
        ({"Latitude": -121.8}, "line 3.*Latitude"),
        ({"Units of Measure": "Parts per billion"}, "mix units"),
        ({"Date Local": "1020-01-01"}, "dates run from"),
    ],
)
def test_a_bad_row_is_named(change, message):
    with pytest.raises(InputError, match=message):
        read(airdata_text([row(13, 1.0), change]))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Date,Site ID,POC\n01/01/2019,060070008,3\n", {}, "read_table"),
        (airdata_text([]), {}, "no rows"),
        (zipped(TEXT)[:200], {}, "cut short"),
        (TEXT, {"instrument": 9}, "instrument=9"),
        (TEXT, {"instrument": "first"}, "most_complete"),
        (TEXT, {"events": "all"}, "drop, exclude, include"),
        (TEXT, {"min_percent": 101}, "percentage"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_and_settings_are_refused(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)
