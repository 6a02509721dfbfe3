import io
import re

import numpy as np
import pandas as pd
import pytest
from toy_stations import fitted, stations, until

import tvlds
from tvlds.cli.predict import main

DATA = stations(70)


@pytest.fixture(scope="module")
def forecaster():
    return fitted(until(DATA, 66), 40, slice(40, 66))


@pytest.fixture(autouse=True)
def folder(forecaster, tmp_path, monkeypatch):
    """A saved run, and the four days after it as a shuffled table with other conventions."""
    monkeypatch.chdir(tmp_path)
    forecaster.save("run/model.pt")
    days = DATA.times[66:].strftime("%d/%m/%Y")
    index = pd.MultiIndex.from_product([DATA.node_ids, days], names=["station", "date"])
    table = pd.DataFrame(DATA.x[:, 66:].reshape(-1, 2).numpy(), index, DATA.variables)
    table.sample(frac=1, random_state=0)[["wind", "dust"]].to_csv("new.csv", sep=";", decimal=",")
    return tmp_path


def assert_forecast(source, expected):
    table = pd.read_csv(source, parse_dates=["time"])
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-7)


def test_without_data_it_prints_the_next_steps(forecaster, capsys):
    main(["run", "--steps", "2", "--level", "0.5"])
    assert_forecast(io.StringIO(capsys.readouterr().out), forecaster.predict(None, 2, 0.5))


@pytest.mark.parametrize("flags", [["--level", "0.5,0.9"], ["--level", "0.5", "--level", "0.9"]])
def test_several_levels(forecaster, capsys, flags):
    main(["run", *flags])
    assert_forecast(io.StringIO(capsys.readouterr().out), forecaster.predict(None, 1, [0.5, 0.9]))


def test_fresh_data_to_a_file(forecaster, capsys):
    main(["run/model.pt", "--steps", "3", "new.csv", "--read", "dayfirst=true", "-o", "out.csv"])
    assert_forecast("out.csv", forecaster.predict(DATA, 3))
    assert capsys.readouterr().out == ""


def test_update_saves_the_refit_and_forecasts_with_it(forecaster):
    arguments = ["run", "new.csv", "--read", "time_format=%d/%m/%Y", "--overwrite", "-o", "out.csv"]
    main([*arguments, "--update", "run/model.pt"])
    assert_forecast("out.csv", forecaster.update(DATA).predict())
    assert_forecast("out.csv", tvlds.load("run").predict())


def test_the_setting_that_a_message_advises_works_as_typed(forecaster, folder, capsys):
    rows = [f"2020-03-07 {hour:02}:00,S03,1,20" for hour in range(24)]
    (folder / "hourly.csv").write_text("\n".join(["date,station,dust,wind", *rows]))
    with pytest.raises(SystemExit):
        main(["run", "hourly.csv"])
    (advised,) = re.findall(r"data\.\w+=sum", capsys.readouterr().err)
    main(["run", "hourly.csv", advised])
    expected = forecaster.predict("hourly.csv", aggregate="sum")
    assert_forecast(io.StringIO(capsys.readouterr().out), expected)


def test_new_and_absent_stations(folder, capsys):
    rows = ["date,station,dust,wind", *(f"2020-03-07,{n},25,510" for n in ("S03", "near", "lost"))]
    (folder / "few.csv").write_text("\n".join(rows))
    (folder / "places.csv").write_text("station,longitude,latitude\nnear,8.5,50.5\n")
    main(["run", "few.csv", "--stations", "places.csv"])
    out, err = capsys.readouterr()
    table = pd.read_csv(io.StringIO(out))
    assert list(table.node.unique()) == ["S03", "near"] and np.isfinite(table.upper).all()
    assert "warning: Left out lost" in err and "the 11 of the model's nodes" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required: model"),
        (["nowhere"], "There is no file"),
        (["new.csv"], "not a tvlds model"),
        (["run", "absent.csv"], "absent.csv"),
        (["run", "--steps", "0"], "steps is 0"),
        (["run", "--steps", "many"], "invalid int"),
        (["run", "--level", "90"], "give 0.9"),
        (["run", "new.csv", "--read", "colour=red"], "KEY=VALUE"),
        (["run", "--stations", "new.csv"], "no data file"),
        (["run", "-o", "new.csv"], "--overwrite"),
        (["run", "--update", "run/model.pt"], "--overwrite"),
        (["run", "-o", "run"], "is a directory"),
        (["run", "-o", "run/model.pt", "--overwrite"], "also the model"),
        (["run", "new.csv", "-o", "new.csv", "--overwrite"], "also the model or the data"),
    ],
)
def test_a_mistake_is_one_message_and_changes_nothing(arguments, message, folder, capsys):
    def files():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    before = files()
    with pytest.raises(SystemExit) as stop:
        main(arguments)
    out, err = capsys.readouterr()
    assert stop.value.code in (1, 2) and out == ""
    assert message in err and err.count("\n") == 1
    assert files() == before
