"""Exports of monitoring networks. The values are made up."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from tvlds.reading.table import read_table

SITES = "Site Name,,Aue,,,,Bonn,,,\nLatitude,,51.1,,,,51.3,,,\nLongitude,,-1.1,,,,-1.4,,,\n"


def hourly(truth, nodes, after, gases=("Ozone", "PM<sub>10</sub>")):
    """The header and twenty hours up to 24:00, with the columns `after` each value."""
    names = "".join(f",{gas}{after[0]}" for _ in nodes for gas in gases)
    rows = [
        f"13-01-2019,{5 + t:02}:00"
        + "".join(f",{value}{after[1]}" for n in nodes for value in truth[n, t, : len(gases)])
        for t in range(20)
    ]
    return "\n".join([f"Date,Time{names}", " ", *rows, "End"])


def test_sites_above_the_header(truth, save, read):
    text = f"Hourly data\n{SITES}Site Type,,Urban,,,,Rural,,,\n"
    data = read(save(text + hourly(truth, [0, 1], (",Status", ",V ugm-3"))))
    assert (data.node_ids, data.variables) == (["Aue", "Bonn"], ["Ozone", "PM10"])
    assert data.pos.tolist() == [[-1.1, 51.1], [-1.4, 51.3]]
    assert data.times[-1] == pd.Timestamp("2019-01-14")
    np.testing.assert_array_equal(data.x, truth[:2])


@pytest.mark.parametrize(
    ("above", "after"),
    [
        (",,{0},,,,,", (",status,unit", ",R,ugm-3")),
        ("Site Name,{0}\nRegion,West\nLatitude,5{1}.5\nLongitude,-1.5", (",Status", ",V")),
        ("Station:,{0}\nLatitude:,5{1}.5\nLongitude:,-1.5", ("", "")),
    ],
)
def test_a_file_for_each_site(above, after, truth, save, read):
    paths = [
        save(
            f"Supplied on 1/5/2019\n{above.format(name, n)}\n{hourly(truth, [n], after)}",
            f"{n}.csv",
        )
        for n, name in enumerate(["Aue", "Bonn"])
    ]
    data = read(paths)
    assert (data.node_ids, data.variables) == (["Aue", "Bonn"], ["Ozone", "PM10"])
    np.testing.assert_array_equal(data.x, truth[:2])


def test_coordinates_around_the_header_of_a_wide_table(wide, stations, save, read, check):
    places = stations.set_index("station").T.to_csv(header=False)
    header, rows = wide.to_csv().split("\n", 1)
    for text in (f"{places}{header}\n{rows}", f"{header}\n{places}{rows}"):
        check(data := read(save(text)), dim=1)
        assert data.pos[:, 0].tolist() == stations.longitude.tolist()


def test_gases_are_not_stations(wide, save, read):
    path = save(
        wide.set_axis(["PM2.5", "NO2 (ppb)", "Ozone", "Toluene"], axis=1).to_csv(), "Aue.csv"
    )
    assert read(path).node_ids == ["Aue"] and read(path, layout="wide").num_nodes == 4
    assert read_table(wide.set_axis(["NO", "CO", "QA", "QC"], axis=1)).num_nodes == 4


def test_flags_and_counters_are_not_series(long, wide, read, check, noted):
    for counter in (np.arange(80), np.tile(np.arange(1, 21), 4)):
        data = read(long.assign(No=counter, temp_flag=np.arange(80) % 3).sample(frac=1))
        check(data)
        assert noted(data, "No, which counts the rows")
    assert "NO" in read(long.assign(NO=np.arange(80) % 7)).variables
    numbered = wide.reset_index().rename_axis("Lfd").reset_index()
    check(read(numbered.assign(Aue_flag=np.arange(20) % 2)), dim=1)


def test_a_column_for_each_hour(save, read):
    x = np.arange(48.0) ** 2
    hours = ",".join(f" {hour:02}:00" for hour in range(1, 25))
    first, second = (",".join(map(str, day)) for day in x.reshape(2, 24))
    data = read(save(f"Hour ending\n Date ,{hours}\n13-01-2022,{first}\n##14-01-2022,{second}\n"))
    assert data.times.tolist() == list(pd.date_range("2022-01-13 01:00", periods=48, freq="h"))
    np.testing.assert_array_equal(data.x.ravel(), x)


def gauge(number, rows, zone=""):
    series = f"{5100 + number}_00060_00003"
    return (
        f"# Data for the following site\n#    USGS 0990000{number} RIVER {number} NEAR AUE, ZZ\n"
        f"#     {5100 + number}       00060     00003     Discharge (Mean)\n#\n"
        f"agency_cd\tsite_no\tdatetime\t{zone}{series}\t{series}_cd\n"
        f"5s\t15s\t20d\t{zone and '6s' + chr(9)}14n\t10s\n"
    ) + "".join(f"USGS\t0990000{number}\t{time}\t{value}\tA:e\n" for time, value in rows)


def test_usgs_tables(wide, truth, save, read, noted):
    cells = wide.astype(object)
    cells.iloc[3, 1], truth[1, 3] = "Ice", np.nan
    texts = [gauge(n, cells[name].items()) for n, name in enumerate(wide)]
    sites = "agency_cd\tsite_no\tdec_lat_va\tdec_long_va\n5s\t15s\t16s\t16s\n"
    sites += "".join(f"USGS\t0990000{n}\t4{n}.5\t-100\n" for n in range(4))
    files = [save(text, f"d/{n}.txt") for n, text in enumerate([*texts, sites])]
    for data in (read(save("".join(texts)), files[-1]), read(files[0].parent)):
        np.testing.assert_array_equal(data.x, truth[..., :1])
        assert (data.node_ids[1], data.node_names[1]) == ("09900001", "RIVER 1 NEAR AUE, ZZ")
        assert data.pos[1].tolist() == [-100, 41.5] and noted(data, "Ice")


def test_usgs_times_keep_their_zones(save):
    times = ["00:00\tEDT", "01:00\tEDT", "01:00\tEST", "02:00\tEST"]
    rows = [(f"2022-11-06 {time}", value) for value, time in enumerate(times)]
    data = read_table(save(gauge(0, rows, "tz_cd\t")))
    assert data.x.ravel().tolist() == [0, 1, 2, 3]


def test_archives_of_the_german_weather_service(truth, save, read):
    def archive(n):
        rows = [f"{n + 3:>11};{20190108 + t};    3;{truth[n, t, 0]:>7};eor\n" for t in range(20)]
        with zipfile.ZipFile(raw := io.BytesIO(), "w") as files:
            files.writestr(
                "produkt_klima.txt", "STATIONS_ID;MESS_DATUM;QN_3; TMK;eor\n" + "".join(rows)
            )
            files.writestr(
                "Metadaten_Geographie.txt",
                "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname\n"
                f"{n + 3};202.00;50.{n};6.09;18910101;19500331;Ort {n}\n"
                f"{n + 3};202.00;50.{n};6.09;19500401;        ;Ort {n}\n",
            )
            files.writestr(
                "Metadaten_Parameter.txt",
                f"Stations_ID;Von_Datum;Bis_Datum;Parameter;eor;\n"
                f"{n + 3};18910101;20110331;TMK;eor;\n"
                "Legende: FT  = Folgetag; GZ = Gesetzliche Zeit\n",
            )
            files.writestr("Metadaten_Parameter.html", "<html>")
        return save(raw.getvalue(), f"d/tageswerte_{n}.zip")

    data = read([archive(0), archive(1)][0].parent)
    np.testing.assert_array_equal(data.x, truth[:2, :, :1])
    assert data.pos[1].tolist() == [6.09, 50.1] and data.node_names == ["Ort 0", "Ort 1"]


def test_columns_of_a_station_and_a_measurement(long, read, check):
    levels = long.pivot(index="date", columns="station")
    for frame in (levels, levels.swaplevel(axis=1)):
        check(read(frame.set_axis(frame.columns.map("_".join), axis=1)))
