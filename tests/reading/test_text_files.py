"""A file as people save it gives the same result as a clean one."""

import codecs

import numpy as np
import pytest

from tvlds.errors import InputError
from tvlds.reading.table import read_table


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def insert(text, line, new):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:line], new + "\n", *lines[line:]])


SAVED_AS = {
    "clean": csv,
    "bom": lambda f: codecs.BOM_UTF8 + csv(f).encode(),
    "utf16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf16 without a mark": lambda f: csv(f).encode("utf-16-be"),
    "utf32": lambda f: csv(f).encode("utf-32"),
    "windows": lambda f: csv(f, lineterminator="\r\n").encode("cp1252"),
    "old mac line ends": lambda f: csv(f, lineterminator="\r"),
    "decomposed accents": lambda f: csv(f).replace("ü", "u\u0308"),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "quoted decimal commas": lambda f: csv(f, decimal=","),
    "pipes": lambda f: csv(f, sep="|"),
    "aligned with spaces": lambda f: f.to_string(index=False),
    "separator line": lambda f: "sep=;\n" + csv(f, sep=";"),
    "padded": lambda f: csv(f).replace(",", " ,\xa0"),
    "padded quotes": lambda f: csv(f, quoting=1).replace(",", ", "),
    "upper case": lambda f: csv(f.rename(columns=str.upper)),
    "title": lambda f: "Weather, daily\n\n" + csv(f),
    "export details": lambda f: "Station:,all,,\nDate:,2020-01-01,,\nRows,80,,\n,,,\n" + csv(f),
    "comments": lambda f: "# a, b, c, d, e, f\n# more\n" + csv(f) + "# end, of, the, whole, file\n",
    "units row": lambda f: insert(csv(f), 1, ",,degC,hPa"),
    "empty rows": lambda f: insert(insert(csv(f), 5, ""), 9, "   ") + ",,,\n\n",
    "header again": lambda f: insert(csv(f), 30, "station,date,temp,pressure"),
    "footer": lambda f: csv(f) + "Total,,1,2\nExported on 2020-01-01\n",
    "trailing separator": lambda f: csv(f).replace("\n", ",\n"),
    "row numbers": lambda f: f.to_csv(),
    "remarks": lambda f: csv(f.assign(remark=["two\nlines"] + ["ok"] * 79, temp_flag=1)),
    "shuffled": lambda f: csv(f.sample(frac=1, random_state=0)),
    "markdown fence": lambda f: f"```csv\n{csv(f)}```\n",
    "thousands": lambda f: csv(f.assign(pressure=f.pressure.map("{:,}".format))),
    "thousands with points": lambda f: csv(
        f.assign(pressure=[f"{p:,}".translate({44: ".", 46: ","}) for p in f.pressure]),
        sep=";",
        decimal=",",
    ),
    "thousands with spaces": lambda f: csv(
        f.assign(pressure=[f"{p:,}".replace(",", "\u202f") for p in f.pressure])
    ),
    "minus sign": lambda f: csv(f).replace(",-", ",−"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_saved_forms_read_alike(form, long, save, check):
    check(read_table(save(SAVED_AS[form](long))))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Besançon", "Köln", "Logroño", "Århus"]),
        ("cp1250", ["Białystok", "Gdańsk", "Kraków", "Łódź"]),
        ("cp1250", ["Děčín", "Plzeň", "Třebíč", "Zlín"]),
        ("cp1254", ["Ağrı", "Eskişehir", "Muğla", "İzmir"]),
        ("cp1251", ["Казань", "Москва", "Новосибирск", "Самара"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη", "Λάρισα", "Πάτρα"]),
        ("cp932", ["さいたま", "大阪", "札幌", "東京"]),
        ("gbk", ["上海", "北京", "广州", "深圳"]),
        ("cp949", ["대구", "부산", "서울", "인천"]),
    ],
)
def test_legacy_encodings_are_guessed_and_said(encoding, names, long, save, noted):
    long["station"] = np.repeat(names, 20)
    data = read_table(save(csv(long), encoding=encoding))
    assert data.node_ids == names
    assert noted(data, "not UTF-8", "data.encoding=")


def test_a_named_encoding_wins_over_the_guess(long, save, check):
    check(read_table(save(csv(long), encoding="cp850"), encoding="cp850"))


def test_a_damaged_byte_in_utf8_is_not_taken_for_a_code_page(long, save):
    raw = csv(long).encode().replace(b"Aue", "Aüé-Ö".encode() + b"\xeb", 1)
    with pytest.raises(InputError, match=r"line 2: byte 0xeb"):
        read_table(save(raw))


@pytest.mark.parametrize("mark", ["", "NA", "n/a", "NaN", "null", "None", "-", "?", "#DIV/0!", "M"])
def test_spellings_of_missing(mark, save):
    data = read_table(
        save(f"date,a\n2019-01-01,1.5\n2019-01-02,{mark}\n2019-01-03,2\n2019-01-04,3")
    )
    np.testing.assert_array_equal(data.x[0, :, 0], [1.5, np.nan, 2, 3])


@pytest.mark.parametrize("cell", ["<0.5", "inf", "1e999", "7 mg"])
def test_an_unreadable_cell_is_named_and_can_be_skipped(cell, save, noted):
    path = save(f"title\n\ndate,a,b\n2019-01-01,1,4\n\n2019-01-02,2,{cell}\n2019-01-03,3,5\n")
    with pytest.raises(InputError, match=f"line 6, column 'b': '{cell}'.*data.missing="):
        read_table(path)
    assert read_table(path, missing=[cell]).x[1, 1].isnan()
    assert noted(read_table(path, skip_unreadable=True), cell, "counted as missing")


def test_an_unclear_decimal_mark_is_asked_for(save):
    path = save("date;a\n2019-01-01;1,234\n2019-01-02;2,500\n")
    with pytest.raises(InputError, match=r"'1,234'.*data.decimal="):
        read_table(path)
    assert read_table(path, decimal=",").x.ravel().tolist() == [1.234, 2.5]
    assert read_table(path, decimal=".").x.ravel().tolist() == [1234, 2500]


def test_another_column_settles_the_decimal_mark(save):
    path = save("id;date;a;b\nx;2019-01-01;1.234;0,5\nx;2019-01-02;2.500;1\n")
    assert read_table(path).x[0].tolist() == [[1234, 0.5], [2500, 1]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"date,a,b\n", "no row with"),
        (b"a,b\n1,2\n3,4\n", "data.time_column="),
        (b"2019-01-01,1,2\n2019-01-02,3,4\n", "no header"),
        (b"date,a\n2019-01-01,1\n2019-01-02,1,5\n2019-01-03,1\n", "line 3 has 3 cells"),
        (b'date,a\n2019-01-01,"1\n2019-01-02,2\n2019-01-03,3\n', "line 2: a quote is opened"),
        (b"<!DOCTYPE html><html>Not found</html>", "web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Excel 97-2003"),
        (np.random.default_rng(0).bytes(5000), "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_say_why(content, message, save):
    with pytest.raises(InputError, match=message):
        read_table(save(content))


def test_a_row_cut_short_is_reported(long, save, noted):
    data = read_table(save(csv(long).rsplit(",", 1)[0]))
    assert data.x.isnan().sum() == 1
    assert noted(data, "fewer cells", "line 81")


def test_damaged_text_never_raises_anything_but_input_error(long, stations, save):
    clean = csv(long.merge(stations).groupby("station").head(6)).encode()
    rng = np.random.default_rng(1)
    refused = 0
    for _ in range(30):
        raw = bytearray(clean)
        for at in rng.integers(len(raw) - 3, size=rng.integers(1, 4)):
            raw[at : at + rng.integers(3)] = rng.choice(list(b'",;\n\0-.9e:/ \xff'), 1).tobytes()[
                :1
            ]
        try:
            assert not read_table(save(bytes(raw))).x.isinf().any()
        except InputError:
            refused += 1
    assert 0 < refused < 30
