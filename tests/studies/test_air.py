import io
import re

import numpy as np
import pandas as pd
import pytest
from airdata_files import airdata_text, local_server, zipped

from tvlds.cli.train import main
from tvlds.errors import InputError
from tvlds.studies.air import errors
from tvlds.studies.air_figures import figures

# Each file's parameter code, and the inverse of the paper's transform.
FILES = {
    "NONOxNOy": (42601, lambda y: np.expm1(np.exp(y))),
    "81102": (81102, np.exp),
    "TEMP": (62101, lambda y: y),
}


def archive(path):
    """Seven sites, one too sparse. Once transformed, each is a zigzag with steps of exactly 0.5."""
    token, year = path.removesuffix(".zip").split("_")[1:]
    code, untransform = FILES.get(token, (88502, np.exp))
    days = pd.date_range(f"{year}-01-01", f"{year}-12-31").strftime("%Y-%m-%d")
    rng = np.random.default_rng([code, int(year)])
    rows = []
    for site in range(7):
        level = 0.5 * np.abs(rng.choice([-1, 1], len(days)).cumsum() % 6 - 3)
        place = {"Site Num": f"{site:04}", "Latitude": 35 + site % 3, "Longitude": site - 120.0}
        rows += [
            place | {"Parameter Code": code, "Date Local": day, "Arithmetic Mean": value}
            for day, value in zip(days, untransform(level).tolist(), strict=True)
        ][:: 6 if site == 6 else 1]
    return 200, zipped(airdata_text([*rows, {"Parameter Code": 42603, "Date Local": days[0]}]))


@pytest.fixture(scope="module")
def national(tmp_path_factory):
    """The command for the paper's numbers, on two generated years from a local server."""
    folder = tmp_path_factory.mktemp("national")
    with local_server(archive) as (url, asked), pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setattr("matplotlib.figure.Figure.savefig", lambda _, path: path.touch())
        main(
            [
                "experiment=air_quality",
                f"airdata.download.url='{url}'",
                f"airdata.download.folder='{folder / 'cache'}'",
                f"output_dir={folder / 'run'}",
                "experiment.grid.year=[2019,2020]",
                "experiment.grid.train=[15]",
                "experiment.grid.neighbors=[5]",
                "experiment.settings.repeats=2",
                "experiment.settings.maps=null",
                "experiment.settings.methods=[tv,laplacian,ols,pooled,persistence]",
                "experiment.settings.spacing=10",
                "experiment.settings.resolution=100",
            ]
        )
    return folder, asked


def test_the_national_study_runs_from_download_to_table(national):
    folder, asked = national
    assert sorted(asked) == sorted(
        f"/daily_{name}_{year}.zip" for name in FILES for year in (2019, 2020)
    )
    assert len(list((folder / "run").glob("*.png"))) == 9
    cleaning = pd.read_csv(folder / "run" / "cleaning.csv")
    assert cleaning[["stations_reporting", "stations_kept"]].to_numpy().tolist() == [[7, 6]] * 6

    table = pd.read_csv(folder / "run" / "results.csv")
    persistence = table.query("method == 'persistence' and horizon == 1")["value"]
    assert persistence.tolist() == pytest.approx([0.25] * 6)
    assert table.query("measure == 'kkt'")["value"].max() < 1e-5
    fused = table.query("measure == 'fused'").groupby("method")["value"].mean()
    assert (fused["ols"], fused["pooled"]) == (0, 1)
    stability = table.query("measure == 'stability'").groupby("method")["value"].mean()
    assert 0 == stability["persistence"] < stability["pooled"] < stability["ols"]
    final = (folder / "run" / "table.md").read_text(encoding="utf-8").splitlines()
    assert "NO stability" in final[2]
    assert final[-1].startswith("| Persistence | 0 ± 0 | 0.25 ± ")


def test_another_parameter_in_a_folder_is_reached_by_following_the_messages(tmp_path, capsys):
    (tmp_path / "daily_88502_2019.zip").write_bytes(archive("daily_88502_2019.zip")[1])
    command = [
        "experiment=air_quality",
        f"airdata.download.folder='{tmp_path}'",
        "airdata.download.url=null",
        f"output_dir={tmp_path / 'run'}",
        "experiment.grid.train=10",
        "experiment.grid.neighbors=3",
        "experiment.settings.methods=persistence",
        "experiment.figures=null",
    ]

    def advice(*more):
        with pytest.raises(SystemExit):
            main([*command, *more])
        return capsys.readouterr().err

    command += re.findall(r'\("?(experiment\.[^"\s]+)', advice())
    assert command[-2:] == ["experiment.grid.variable=88502", "experiment.grid.year=[2019]"]
    assert "is called airdata.events" in advice("data.events=include")
    command[1] = f"data.path='{tmp_path}'"
    main([*command, "airdata.events=include"])
    table = pd.read_csv(tmp_path / "run" / "results.csv")
    assert table.query("horizon == 1")["value"].item() == pytest.approx(0.25)


def test_the_forecaster_is_scored_on_the_same_points_and_sees_no_later_day(national, monkeypatch):
    class LastValue:
        @classmethod
        def fit(cls, data, steps):
            assert data.x.shape[1] == 15 + 2
            return cls()

        def __call__(self, x, steps, start):
            return x[:, -1:].expand(-1, steps, -1)

    persistence = cell(national[0], methods="persistence", repeats=2).query("measure == 'mse'")
    alone = {"methods": [], "forecaster": [[15, 3]], "repeats": 2}
    own = cell(national[0], **alone).query("measure == 'mse'")["value"]
    assert own.sum() < persistence["value"].sum()  # the zigzags are bounded, so they revert
    monkeypatch.setattr("tvlds.studies.air_forecaster.Forecaster", LastValue)
    same = cell(national[0], **alone).query("measure == 'mse'")["value"]
    assert same.tolist() == pytest.approx(persistence["value"].tolist())


def cell(folder, **changes):
    source = {"kind": "airdata", "download": {"folder": folder / "cache", "url": None}}
    source["instrument"] = changes.pop("instrument", "lowest")
    settings = {"transforms": {"pm10": "log"}, "methods": ["ols", "pooled"]} | changes
    return pd.DataFrame(errors(source, "pm10", 2020, 15, 3, **settings))


def test_maps_show_each_stations_coefficient_at_its_place(national):
    rows = cell(national[0], maps={"train": 15, "neighbors": 3, "day": 100})
    drawn = figures(rows.assign(variable="pm10", train=15, neighbors=3, year=2020, seed=0))
    assert "6 stations, k = 3\nday 100" in drawn["pm10_stations"].axes[0].get_title()
    points = drawn["pm10_coefficients"].axes[0].collections[-1]
    expected = rows.query("measure == 'coefficient' and method == 'ols'")["value"]
    assert points.get_array().tolist() == expected.tolist()
    assert points.get_offsets().tolist() == [[site - 120, 35 + site % 3] for site in range(6)]
    land = drawn["pm10_stations"].axes[0].collections[0].get_paths()
    assert any(ring.contains_point((-117, 36)) for ring in land)  # Death Valley
    assert not any(ring.contains_point((-120, 33)) for ring in land)  # the Pacific
    for name in ("coefficients", "mse"):
        drawn[f"pm10_{name}"].savefig(io.BytesIO(), format="raw", dpi=20)


def test_a_cell_depends_on_its_seed_alone(national):
    first = cell(national[0])
    assert first.equals(cell(national[0]))
    assert not first.equals(cell(national[0], seed=1))


def test_stability_as_a_variance_and_as_a_standard_deviation(national):
    variance, sd = (
        cell(national[0], stability=kind, protocol={"dim": 1}).query("measure == 'stability'")
        for kind in ("variance", "sd")
    )
    assert variance["value"].iloc[1] == pytest.approx(sd["value"].iloc[1] ** 2)  # one pooled value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"protocol": {"bufer": 3}}, "no setting experiment.settings.protocol.bufer"),
        ({"forecaster": True}, "pairs of T and k"),
        ({"repeats": 1}, "at least 2"),
        ({"transforms": {"pm10": "sqrt"}}, "none, log, loglog"),
        ({"stability": "range"}, "variance, sd"),
        ({"instrument": 7}, r"\(airdata.instrument=lowest on"),
    ],
)
def test_bad_settings_are_refused(national, changes, message):
    with pytest.raises(InputError, match=message):
        cell(national[0], **changes)


def test_tables_hold_the_means_margins_and_paired_differences():
    cell = {"variable": "pm10", "train": 10, "neighbors": 10, "seed": 0}
    rows = []
    for year, error in ((2001, 1.0), (2002, 3.0)):
        rows.append(cell | {"year": year, "measure": "stations_kept", "value": 9})
        for method, extra in (("tv", 0), ("ols", 0.5)):
            score = cell | {"year": year, "method": method, "value": error + extra}
            rows += [score | {"measure": "stability"}, score | {"measure": "mse", "horizon": 1}]
    drawn = figures(pd.DataFrame(rows))
    assert "| TV | 2 ± 2.8 | 2 ± 2.8 |" in drawn["table"]
    assert (
        drawn["differences"][["tv", "minus_tv", "margin"]].to_numpy().tolist() == [[2, 0.5, 0]] * 2
    )
    assert (
        "| OLS per node | 2.5 ± 2 | 2.5 ± 2 |" in figures(pd.DataFrame(rows), spread="sem")["table"]
    )


def test_german_pm10_keeps_its_nearly_complete_stations(shared_data):
    source = {
        "kind": "table",
        "path": shared_data / "germany_pm10_1998_2009.csv",
        "stations": shared_data / "germany_pm10_stations.csv",
    }
    rows = pd.DataFrame(errors(source, "pm10", 2005, 10, 5, {"pm10": "log"}, methods=["tv", "ols"]))
    raw = pd.read_csv(source["path"], index_col="date", parse_dates=True).loc["2005"]
    assert (
        rows.query("measure == 'stations_kept'")["value"].item() == ((raw > 0).mean() > 0.95).sum()
    )
    tv, ols = rows.query("measure == 'stability'")["value"]
    assert tv < ols
