"""`model=auto`: the default forecaster, from a table to its test, its files and its notes."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import tvlds
from tvlds.cli import predict, train
from tvlds.errors import InputError
from tvlds.forecasting.direct import DirectState
from tvlds.training import PathFitter

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_pictures", "short_path"),
]
QUICK = {"steps": 3, "regimes": {"replicates": 0}}
DAYS, AHEAD, LIFT = 120, 3, 15


def shops(weekly=4.0):
    """Sales without coordinates: a weekly cycle, unit noise, and promotions known 3 days ahead."""
    rng, days = np.random.default_rng(0), pd.date_range("2023-01-02", periods=DAYS + AHEAD)
    table = pd.MultiIndex.from_product([list("ABCDE"), days], names=["shop", "date"]).to_frame(
        False
    )
    table["promo"] = (rng.random(len(table)) < 0.25) * 1.0
    cycle = weekly * (table.date.dt.day_of_week - 3)
    sales = 40 + cycle + LIFT * table.promo + rng.normal(size=len(table))
    return table.assign(sales=sales.round(2).where(table.date < days[DAYS]))


def sales_only(table):
    return table.dropna().assign(sales=lambda rows: rows.sales - LIFT * rows.pop("promo"))


@pytest.fixture(scope="module")
def short_path():
    """The paper's estimator, which every default run fits as a rival, with 4 values of λ."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tvlds.pipeline.fitting.PathFitter", lambda: PathFitter(num_lams=4))
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory, short_path):
    """shops.csv, and the command line's run on it."""
    folder = tmp_path_factory.mktemp("shops")
    shops().to_csv(folder / "shops.csv", index=False)
    source = ["data=table", f"data.path={folder}/shops.csv", "data.inputs=promo"]
    options = ["forecast.steps=3", "forecast.level=[0.5,0.9]", "regimes.replicates=0"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tvlds.pipeline.outputs.log_pictures", lambda *_: None)
        train.main([*source, *options, f"output_dir={folder}/run"])
    return folder


@pytest.fixture(scope="module")
def run(folder):
    return tvlds.train(folder / "shops.csv", inputs="promo", level=[0.5, 0.9], **QUICK)


def test_python_and_the_command_line_agree(run, folder):
    assert json.loads((folder / "run/metrics.json").read_bytes()) == run.metrics
    written = pd.read_csv(folder / "run/forecast.csv", parse_dates=["time"])
    pd.testing.assert_frame_equal(written, run.forecast, check_dtype=False, rtol=1e-6)


def test_the_forecast_uses_the_latest_data_the_season_and_the_inputs(run, folder):
    future = shops().query("sales != sales")
    assert list(run.forecast.time) == list(future.date) and set(run.forecast.variable) == {"sales"}
    truth = 40 + 4 * (future.date.dt.day_of_week - 3) + LIFT * future.promo
    np.testing.assert_allclose(run.forecast["mean"], truth, atol=2)
    alone = tvlds.Forecaster.fit(folder / "shops.csv", 3, inputs="promo")
    pd.testing.assert_frame_equal(alone.predict(steps=3, level=[0.5, 0.9]), run.forecast)
    assert sum("No graph was given" in note for note in run.notes) == 1


def test_every_horizon_is_scored_against_every_rival(run):
    errors = run.metrics["test_mse_by_horizon"]
    assert list(errors) == ["auto", "tv", "ols", "pooled", "persistence", "seasonal_persistence"]
    assert {name: each[0] for name, each in errors.items()} == run.metrics["test_mse"]
    assert errors["auto"] == pytest.approx([1, 1, 1], abs=0.8)

    sales = shops().pivot(index="date", columns="shop", values="sales").dropna()
    test = sales.index >= run.metrics["periods"]["test"]["first"]
    for horizon in range(3):
        for name, lag in {"persistence": horizon + 1, "seasonal_persistence": 7}.items():
            expected = (sales.diff(lag)[test][horizon:] ** 2).mean(axis=None)
            assert errors[name][horizon] == pytest.approx(expected)


def test_the_test_period_does_not_reach_the_model_that_is_tested(run):
    table, periods = shops(), run.metrics["periods"]
    tested = tvlds.Forecaster.fit(table[table.date <= periods["val"]["last"]], 3, inputs="promo")
    expected = tested.backtest(table, periods["test"]["first"], 3).by_horizon.rmse ** 2
    assert run.metrics["test_mse_by_horizon"]["auto"] == pytest.approx(list(expected))


def test_tensorboard_has_the_horizons_the_shares_and_the_notes(run, folder):
    events = EventAccumulator(str(folder / "run/tensorboard/model")).Reload()
    for name, errors in run.metrics["test_mse_by_horizon"].items():
        logged = {each.step: each.value for each in events.Scalars(f"test_mse_by_horizon/{name}")}
        assert logged == pytest.approx(dict(enumerate(errors, 1)))
    shares = [tag for tag in events.Tags()["scalars"] if tag.startswith("share_by_horizon/")]
    assert sum(events.Scalars(tag)[0].value for tag in shares) == pytest.approx(1)
    assert b"No graph" in events.Tensors("notes/text_summary")[0].tensor_proto.string_val[0]


def test_predict_takes_fresh_rows_inputs_and_levels_and_updates(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    future = shops().query("sales != sales")
    first = future.date == future.date.min()
    future[first].assign(sales=32 + LIFT * future.promo).to_csv("fresh.csv", index=False)
    future[~first].drop(columns="sales").assign(promo=1.0).to_csv("plan.csv", index=False)
    flags = ["--steps", "2", "--level", "0.5,0.9"]
    predict.main(["run", "fresh.csv", "--inputs", "plan.csv", "--update", "new.pt", *flags])
    printed = capsys.readouterr().out
    table = pd.read_csv(io.StringIO(printed))
    np.testing.assert_allclose(table["mean"], np.tile([36 + LIFT, 40 + LIFT], 5), atol=2)
    assert (table.lower_90 < table.lower_50).all() and (table.upper_50 < table.upper_90).all()
    predict.main(["new.pt", "--inputs", "plan.csv", *flags])
    assert capsys.readouterr().out == printed


def test_a_failed_test_is_said_first_and_everywhere(tmp_path, capsys):
    table = sales_only(shops(weekly=0))
    late = (table.date - table.date.max()).dt.days + 16
    table["sales"] += 20 * late.clip(lower=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = tvlds.train(table, model=PathFitter(num_lams=2), split={"test": 24}, **QUICK)
    lost, missed = run.notes[:2]
    assert "worse than repeating the last value" in lost and "intervals" in missed
    assert [str(each.message) for each in caught][:2] == [lost, missed]
    assert repr(run).splitlines()[1] == f"Warning: {lost}"
    assert sum("No graph was given" in note for note in run.notes) == 1
    assert "worse than repeating the last value" in run.save(tmp_path).read_text(encoding="utf-8")

    assert "model=auto" in lost
    errors = tvlds.train(table, **QUICK).metrics["test_mse"]
    assert errors["auto"] < errors["tv"]


@pytest.mark.parametrize("from_end", [1, 5])
def test_a_reading_that_decides_the_test_is_named_with_a_setting_that_works(from_end):
    table = sales_only(shops())
    date = pd.Timestamp(sorted(set(table.dropna().date))[-from_end])
    table.loc[(table.shop == "C") & (table.date == date), "sales"] = 4321.5
    (note,) = (each for each in tvlds.train(table, **QUICK).notes if "decides the test" in each)
    assert f"at C on {date:%Y-%m-%d}" in note and "missing=4321.5" in note
    run = tvlds.train(table, missing=4321.5, **QUICK)
    assert run.metrics["test_mse"]["auto"] < 2 and not any("decides" in each for each in run.notes)


def test_the_test_period_is_forecast_once(monkeypatch):
    calls, bands = [], DirectState.bands

    def counted(state, fresh, origins, *others):
        calls.append(len(origins))
        return bands(state, fresh, origins, *others)

    monkeypatch.setattr(DirectState, "bands", counted)
    tvlds.train(sales_only(shops()), level=[0.5, 0.9], split={"test": 9}, **QUICK)
    assert calls == [9, 1]


def test_the_season_can_be_given_or_left_out():
    table = sales_only(shops())
    given, none = (tvlds.train(table, season=each, **QUICK).metrics for each in (14, None))
    assert given["fits"]["auto"]["seasons"] == [14] and none["fits"]["auto"]["seasons"] == []
    assert given["test_mse"]["auto"] < 0.5 * none["test_mse"]["auto"]


def test_data_too_ragged_for_the_papers_estimator_is_still_forecast():
    x = tvlds.simulate("path", 4, 60).x
    x[:2, :, 0] = x[2:, :, 1] = np.nan
    run = tvlds.train(x, **QUICK)
    assert run.metrics["periods"]["train"]["nodes"] == 4 and "tv" not in run.metrics["test_mse"]
    assert any("paper's estimator" in note for note in run.notes)
    assert run.forecast["mean"].notna().all() and run.metrics["lam"] is None


def test_only_the_default_model_takes_inputs():
    with pytest.raises(InputError, match="Only model=auto uses known inputs"):
        tvlds.train(shops(), inputs="promo", model="lds")
