"""Tables as statistical offices publish them. The values are made up."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from tvlds.errors import InputError
from tvlds.reading.table import read_table

YEARS = range(2001, 2007)
X = np.arange(18.0).reshape(3, 6) ** 2 + 0.5
PLACES = ["Alder", "Birch", "Cedar"]


def table(header, labels, time="{}", cell="{}", separator=",", x=X):
    """A row for each of `labels`, and a column for each year."""
    rows = [[header, *(time.format(year) for year in YEARS)]]
    rows += [[label, *map(cell.format, row)] for label, row in zip(labels, x, strict=True)]
    return "".join(separator.join(row) + "\n" for row in rows)


def each(pattern):
    return [pattern.format(name=name, n=n) for n, name in enumerate(PLACES, 1)]


FOOTNOTES = (
    '"Source: an office, 2009"\n"1/ See the notes","http://example.org/1"\n\n"(D) Withheld"\n'
)
TABLES = {
    "a constant first": table("Income 2/,FIPS,AreaName", each("400,0{n},{name}")) + FOOTNOTES,
    "a total": table("Code,Name", each("{n},{name}")) + "Total,,1,2,3,4,5,6\n" + FOOTNOTES,
    "split years": re.sub(
        r"<(\d+)>", lambda y: f"{y[1]}/{int(y[1]) - 1999:02}", table("State", PLACES, "<{}>")
    ),
    "padded quotes": table(
        "GeoFIPS,GeoName,Region,TableName,LineCode,Description,Unit",
        each(' "0{n}000","{name}",5,CAINC1,3,"Income ","Dollars"'),
    )
    + FOOTNOTES,
    "an id first": table("RegionID,SizeRank,RegionName,RegionType", each("{n}7,{n},{name},state")),
    "a preamble": '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
    + table(
        "Country Name,Country Code,Indicator Name,Indicator Code", each("{name},C{n},Rate (%),X.Y")
    ).replace("\n", ",\n"),
    "bracketed years": table(
        "Series Name,Series Code,Country Name,Country Code",
        each("Rate,X.Y,{name},C{n}"),
        "{0} [YR{0}]",
    )
    + ",,,,,,,,,\nData from database: Indicators,,,,,,,,,\nLast Updated: 06/28/2024,,,,,,,,,\n",
    "a compound key": table(r"unit,geo\time", each("PC,{name}"), "{} ", "{} ep", "\t"),
    "prefixed years": table("State,inegi", each("{name},{n}"), "pcgdp{}"),
    "suffixed years": table("Place", PLACES, "{}_rate"),
    "years from R": table('"",name', each("{n},{name}"), "X{}"),
    "years as floats": table("Gemeinde", PLACES, "{}.0"),
    "flag columns": table("Area Code,Area,Unit", each("{n},{name},t"), "Y{0},Y{0}F", "{},A"),
    "unnamed labels": "Tabelle 1\n" + table(";", each("0{n};{name}"), separator=";") + "____\n",
    "starred values": table("Kreis", PLACES, cell="{}*", separator=";").replace(".", ","),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_row_for_each_area(kind, save, read):
    data = read(save(TABLES[kind]))
    assert data.node_ids == PLACES and data.times.tolist() == list(YEARS)
    np.testing.assert_array_equal(data.x, X[..., None])


def test_flags_and_marks_for_missing(save, noted):
    text = TABLES["a compound key"].replace("\t1.5 ep", "\t: c").replace("\t4.5 ep", "\t(D)")
    data = read_table(save(text))
    assert data.x.isnan().sum() == 2 and noted(data, "16 values with a flag (ep)")
    with pytest.raises(InputError, match=r"'4\.5 bn' is not a finite number"):
        read_table(save(text.replace("(D)", "4.5 bn")))


@pytest.mark.parametrize("time", ["2020M0{}", "2020-0{}", "0{}/2020", "2020_0{}", "sales 20200{}"])
def test_months_in_the_header(time, save):
    text = table("geo", PLACES, "<{}>")
    for month, year in enumerate(YEARS, 1):
        text = text.replace(f"<{year}>", time.format(month))
    assert read_table(save(text)).times.tolist() == list(
        pd.date_range("2020-01", periods=6, freq="MS")
    )


def test_codes_are_used_if_names_repeat_or_the_graph_has_them(save, read):
    twins = read(save(table("RegionID,RegionName,State", ["7,Ash,NY", "8,Ash,OH", "9,Elm,OH"])))
    assert (twins.node_ids, twins.node_names) == (["7", "8", "9"], ["Ash", "Ash", "Elm"])
    data = read(save(TABLES["an id first"]), edges=[(17, 27), (27, 37)])
    assert (data.node_ids, data.node_names) == (["17", "27", "37"], PLACES)
    marked = save(table("Area", ["Alder 3/", "Birch*", "Cedar"]))
    assert read(marked, edges=[("Alder", "Birch"), ("Birch", "Cedar")]).num_nodes == 3


def test_rows_without_the_graphs_code_are_left_out(save, noted):
    labels = [
        "Ash,NY,1001.0",
        "Elm,NY,1003.0",
        "Oak,NY,1005.0",
        "Ship,NY,",
        "Prison,NY,",
        "Fir,NY,1007.0",
    ]
    path = save(table("Admin2,Province_State,FIPS", labels, x=np.vstack([X, X + 1])))
    data = read_table(path, edges=[("01001", "01003"), ("01005", "01007")], skip_unreadable=True)
    assert data.node_ids == ["1001", "1003", "1005", "1007"] and noted(data, "2 rows without")


def test_names_in_two_columns(save, read):
    path = save(table("Province/State,Country/Region", [",Arvia", ",Estor", "Isle,Estor"]))
    assert read(path).node_ids == ["Arvia", "Estor", "Estor-Isle"]
    long = pd.read_csv(path).melt(["Province/State", "Country/Region"], var_name="year")
    np.testing.assert_array_equal(read(long).x[..., 0], X)
    summed = read_table(path, node_column="Country/Region", aggregate="sum")
    np.testing.assert_array_equal(summed.x[..., 0], [X[0], X[1] + X[2]])


def test_dimensions_become_variables_or_are_chosen_from(save, read, advised, noted):
    def by_age(ages):
        labels = [f"PC,Y{age},{name}" for age in range(ages) for name in PLACES]
        x = np.vstack([X + age for age in range(ages)])
        return save(table(r"unit,age,geo\TIME_PERIOD", labels, separator="\t", x=x))

    data = read(by_age(2))
    assert data.variables == ["Y0", "Y1"] and noted(data, "data.where=['age=Y0']")
    np.testing.assert_array_equal(data.x, X[..., None] + [0, 1])
    path = by_age(12)
    np.testing.assert_array_equal(advised("'age'", "where", path).x[..., 0], X)
    np.testing.assert_array_equal(advised("'age'", "aggregate", path).x[..., 0], X + 5.5)
    assert advised("'age'", "node_column", path).x.shape == (36, 6, 1)
    chosen = read(path, where={"AGE": "y3", "geo": ["Alder", "Cedar"]})
    np.testing.assert_array_equal(chosen.x[..., 0], X[::2] + 3)
    with pytest.raises(InputError, match=r"No row has 'Y99' in 'age', which holds Y0, Y1"):
        read_table(path, where="age=Y99")
    with pytest.raises(InputError, match=r"no column 'sex'.*data.where="):
        read_table(path, where="sex=T")


def test_a_long_table_with_a_release_date(save, read):
    rows = [
        f"ESTAT:X(1.0),12/03/24 23:00:00,A,{sex},{name},{year},{X[i, t] + (sex == 'M')},p"
        for sex in "FM"
        for i, name in enumerate(PLACES)
        for t, year in enumerate(YEARS)
    ]
    for names in ("geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", "Country,Year,Rate,Note"):
        data = read(save("\n".join([f"DATAFLOW,LAST UPDATE,freq,sex,{names}", *rows])))
        assert (data.node_ids, data.variables) == (PLACES, ["F", "M"])
        np.testing.assert_array_equal(data.x, X[..., None] + [0, 1])


def test_a_workbook_with_sheets_of_metadata(tmp_path, read, noted):
    about = [["Data extracted on 12/03/2024"], ["Last updated:", "12/03/2024 23:00"]]
    about += [["Overall data coverage:", "2001 — 2006"], ["Contents", "Time frequency", "Unit"]]

    def sheet(x):
        rows = [*about[:2], ["Unit of measure", None, "Percent"], []]
        rows += [
            ["TIME", *(cell for year in YEARS for cell in (str(year), None))],
            ["GEO (Labels)"],
        ]
        rows += [[name, *(c for v in x[i] for c in (v, "p"))] for i, name in enumerate(PLACES)]
        return [*rows, [], ["Special value"], [":", "not available"], ["p", "provisional"]]

    structure = [["Dimension", "Label"], *(["Time", str(year)] for year in YEARS)]
    sheets = {"Summary": about, "Structure": structure, "Men": sheet(X), "Women": sheet(X + 1)}
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for title, rows in sheets.items():
            pd.DataFrame(rows).to_excel(book, sheet_name=title, header=False, index=False)
    data = read(path)
    assert (data.node_ids, data.variables) == (PLACES, ["Men", "Women"])
    np.testing.assert_array_equal(data.x, X[..., None] + [0, 1])
    assert noted(data, "Left out", "Summary") and noted(data, "Left out", "Structure")
    np.testing.assert_array_equal(read(path, sheet="Women").x[..., 0], X + 1)


def test_an_archive_with_files_of_metadata(save, read):
    with zipfile.ZipFile(raw := io.BytesIO(), "w") as archive:
        archive.writestr("API_X.csv", TABLES["a preamble"])
        archive.writestr("Metadata_Country.csv", "Country Code,Region,Census\nC1,West,2011-05-09\n")
        archive.writestr("Metadata_Indicator.csv", 'CODE,NOTE\nX.Y,A rate, "roughly, 2\n')
    np.testing.assert_array_equal(read(save(raw.getvalue(), "API.zip")).x[..., 0], X)


def test_weekly_surveillance(save, read):
    weeks = [(2014, 52), (2014, 53), (2015, 1), (2015, 2), (2015, 3), (2015, 4)]
    lines = ["PERCENTAGE OF VISITS", "REGION TYPE,REGION,YEAR,WEEK,% WEIGHTED ILI,%UNWEIGHTED ILI"]
    for t, (year, week) in enumerate(weeks):
        lines += [f"States,{name},{year},{week},X,{X[i, t]}" for i, name in enumerate(PLACES)]
    data = read(save("\n".join(lines)))
    assert data.node_ids == PLACES and data.times[0] == pd.Timestamp("2014-12-21")
    np.testing.assert_array_equal(data.x, X[..., None])


def test_a_column_for_each_month(save, read):
    x = np.arange(48.0).reshape(2, 24) ** 2
    months = ",".join(pd.date_range("2020", periods=12, freq="MS").strftime("%b").str.upper())
    rows = [
        f"{name},{2020 + year},{','.join(map(str, x[i, 12 * year :][:12]))},1.5"
        for i, name in enumerate("ab")
        for year in (0, 1)
    ]
    data = read(save("\n".join([f"station,year,{months},ANN", *rows])))
    assert data.times.tolist() == list(pd.date_range("2020", periods=24, freq="MS"))
    np.testing.assert_array_equal(data.x, x[..., None])
    alone = read(save("\n".join([f"year,{months},ANN", *(row[2:] for row in rows[:2])])))
    np.testing.assert_array_equal(alone.x, x[:1, :, None])


def test_headers_of_two_rows(save, read):
    rows = table("", PLACES).split("\n", 1)[1]
    for groups in (",Men,,,Women,,", ",Men,Men,Men,Women,Women,Women"):
        data = read(save(f"{groups}\nArea,2010,2011,2012,2010,2011,2012\n{rows}"))
        assert data.variables == ["Men", "Women"]
        np.testing.assert_array_equal(data.x, X.reshape(3, 2, 3).swapaxes(1, 2))
    data = read(save(",2010,,,2011,,\nArea,Jan,Feb,Mar,Jan,Feb,Mar\n" + rows))
    np.testing.assert_array_equal(data.x[:, [0, 1, 2, 12, 13, 14], 0], X)


def test_counted_steps_in_the_header(save, read):
    path = save(table("id", PLACES, "d_{}").replace("d_200", "d_"))
    with pytest.raises(InputError, match="layout='transposed' if each column"):
        read_table(path)
    np.testing.assert_array_equal(read(path, layout="transposed").x[..., 0], X)


def test_codes_that_restart_in_each_state(save, read):
    labels = ["01,001,Ala,Ash", "01,003,Ala,Elm", "02,001,Ohio,Ash"]
    data = read(save(table("STATE,COUNTY,STNAME,CTYNAME", labels, "POP{}")))
    assert data.variables == ["POP"] and data.x.shape == (3, 6, 1)
