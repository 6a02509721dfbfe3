import numpy as np
import pandas as pd
import pytest
import torch
from pandas.testing import assert_frame_equal
from toy_stations import column, fitted, part, stations, until

import tvlds
from tvlds.errors import InputError
from tvlds.forecasting import Forecaster, Recipe
from tvlds.forecasting.recursive import engine
from tvlds.forecasting.running import align

DATA = stations()


@pytest.fixture(scope="module")
def forecaster():
    return fitted(until(DATA, 180), 120, slice(120, 180))


@pytest.mark.parametrize("options", [{}, {"bias": True, "lags": 3}, {"log": True, "lags": 1}])
def test_means_are_the_models_in_the_users_units_and_dates(options):
    forecaster = fitted(DATA, 150, slice(150, 200), **options)
    table = forecaster.predict(DATA, steps=60)
    transform = forecaster.transform
    expected = transform.inverse(forecaster.model.forecast(transform(DATA.x), 60))
    torch.testing.assert_close(column(table, "mean", 60), expected, rtol=1e-12, atol=0)
    assert list(table.columns) == ["node", "time", "variable", "mean", "lower", "upper"]
    assert table.iloc[3, :3].tolist() == ["S00", pd.Timestamp("2020-07-20"), "wind"]
    assert ((table.lower < table["mean"]) & (table["mean"] < table.upper)).all()
    assert_frame_equal(forecaster.predict(steps=60), table)


def test_nodes_and_variables_are_matched_by_name(forecaster):
    order = np.random.default_rng(0).permutation(12)
    shuffled = part(DATA, order, variables=[1, 0])
    assert_frame_equal(forecaster.predict(shuffled, 3), forecaster.predict(DATA, 3))


def test_only_the_nodes_given_are_forecast(forecaster):
    whole = forecaster.predict(DATA, 2).query("node in ['S03', 'S07']").reset_index(drop=True)
    assert_frame_equal(forecaster.predict(part(DATA, [7, 3]), 2), whole)


def test_blocks_of_nodes_change_nothing(forecaster, monkeypatch):
    whole = forecaster.predict(DATA, 2), forecaster.backtest(DATA, steps=2).by_node
    monkeypatch.setattr(engine, "node_blocks", lambda *_: [slice(0, 5), slice(5, 12)])
    assert_frame_equal(forecaster.predict(DATA, 2), whole[0])
    assert_frame_equal(forecaster.backtest(DATA, steps=2).by_node, whole[1])


def test_one_new_row_continues_the_saved_history(forecaster):
    row = part(DATA, steps=slice(180, 181))
    assert_frame_equal(forecaster.predict(row), forecaster.predict(until(DATA, 181)))


def test_a_dataframe_is_read_on_the_models_steps(forecaster):
    frame = pd.DataFrame(DATA.x[:, 180].numpy(), columns=DATA.variables)
    frame = frame.assign(station=DATA.node_ids, date="2020-06-29").iloc[::-1]
    assert_frame_equal(forecaster.predict(frame), forecaster.predict(until(DATA, 181)))


@pytest.mark.parametrize("zone", ["Europe/Paris", "UTC", "+05:30"])
def test_times_without_a_zone_are_read_in_the_models(zone):
    data = stations(40)
    data.times = pd.date_range("2020-03-28", periods=40, freq="h", tz=zone)
    forecaster = fitted(until(data, 39))
    frame = pd.DataFrame(data.x[:, 39].numpy(), columns=data.variables)
    frame = frame.assign(station=data.node_ids, time=f"{data.times[39]:%Y-%m-%d %H:%M}")
    assert_frame_equal(forecaster.predict(frame), forecaster.predict(data))


def test_a_forecast_from_the_past_sees_nothing_later(forecaster):
    early = fitted(until(DATA, 120))
    table = forecaster.predict(until(DATA, 120), 2)
    assert table.time[0] == DATA.times[120]
    np.testing.assert_allclose(table["mean"], early.predict(steps=2)["mean"], rtol=1e-12)


def test_a_missing_last_value_makes_it_a_two_step_forecast(forecaster):
    fresh = part(DATA)
    fresh.x[0, -1] = torch.nan
    with pytest.warns(UserWarning, match=r"at S00 \(last value 2020-07-17\)"):
        stale, complete = (forecaster.predict(each).iloc[0] for each in (fresh, DATA))
    two_steps = forecaster.predict(until(DATA, 199), 2).iloc[2]
    assert stale["mean"] == pytest.approx(two_steps["mean"], rel=1e-12)
    assert stale.upper - stale.lower > complete.upper - complete.lower


def test_a_node_without_history_takes_after_its_neighbours():
    data = stations()
    data.x[4] = torch.nan
    forecaster = fitted(data, lam=1.0, lags=1)
    own, around = forecaster.model.A[4], forecaster.model.A[[0, 5, 8]]
    assert ((around.amin(0) - 1e-9 <= own) & (own <= around.amax(0) + 1e-9)).all()
    assert own[0, 0] > 0.6
    table = forecaster.predict().query("node == 'S04'")
    np.testing.assert_allclose(table["mean"], data.x[[0, 5, 8]].mean((0, 1)), rtol=1e-9)
    assert 5 < (table.upper - table.lower).iloc[0] < 15


def test_a_new_node_with_coordinates_takes_after_its_neighbours(forecaster):
    places = [[7.9, 51.0], [11.1, 51.0]]
    fresh = part(DATA, [4, 7], node_ids=["west", "east"], pos=places, spherical=True)
    network, grown, _ = align(forecaster.network, forecaster.state, fresh)
    assert network.node_ids[12:] == ["east", "west"]
    assert grown.model.A[12, 0, 0] < 0.3 and grown.model.A[13, 0, 0] > 0.6
    table = forecaster.predict(fresh)
    assert list(table.node.unique()) == ["east", "west"]
    assert np.isfinite(table[["mean", "lower", "upper"]]).all(axis=None)
    assert len(forecaster.node_ids) == 12


def test_an_unknown_node_without_coordinates_is_left_out_aloud(forecaster):
    with pytest.warns(UserWarning, match="Left out stranger"):
        table = forecaster.predict(part(DATA, [0, 1], node_ids=["S00", "stranger"]))
    assert set(table.node) == {"S00"}


def test_constant_series_get_finite_intervals():
    data = stations(60)
    data.x[0], data.x[..., 1] = 7.0, 3.0
    table = fitted(data, 40, slice(40, 60)).predict(steps=2)
    assert np.isfinite(table[["mean", "lower", "upper"]]).all(axis=None)
    np.testing.assert_allclose(table.query("variable == 'wind'")["mean"], 3.0)


def test_overflow_is_reported():
    model = tvlds.GraphLDS(12, 2, DATA.edge_index).double()
    model.set_coefficients(3 * torch.eye(2).expand(12, 2, 2))
    with pytest.warns(UserWarning, match="unstable"):
        Forecaster.from_fit(model, DATA, Recipe(0.0)).predict(steps=800)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "steps is 0"),
        ({"steps": 10**9}, "fewer steps"),
        ({"level": 90}, "give 0.9"),
        ({"data": DATA.x[:, 100:]}, "without times must be the training series"),
        ({"data": DATA.x[:5]}, r"must be \[12, time, 2\]"),
        ({"data": DATA.x[None]}, "one trajectory"),
        ({"data": DATA, "dayfirst": True}, "read already"),
        ({"data": DATA, "step_count": 3}, "step_count is no argument"),
        ({"data": part(DATA, variables=[0])}, "needs the variable 'wind'"),
        ({"data": part(DATA, [0], node_ids=["other"])}, "knows none"),
        ({"data": part(DATA, [0, 1], node_ids=["S00", "S00"])}, "Several nodes"),
        ({"data": part(DATA, x=DATA.x / 0)}, "infinite"),
        ({"data": part(DATA, [0], node_ids=["new"], pos=[[1.0, 2.0]])}, "longitude and latitude"),
    ],
)
def test_bad_requests_name_the_cause(forecaster, arguments, message):
    with pytest.raises(InputError, match=message):
        forecaster.predict(**arguments)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (tvlds.GraphLDS(12, 2, DATA.edge_index, input_dim=1), "exogenous"),
        (tvlds.GraphLDS(13, 2, DATA.edge_index), "13 nodes"),
    ],
)
def test_a_model_that_does_not_fit_the_data_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        Forecaster.from_fit(model, DATA, Recipe(0.0))


def test_several_levels_in_one_call(forecaster):
    table = forecaster.predict(steps=2, level=[0.5, 0.975])
    for level, suffix in ((0.5, "50"), (0.975, "97.5")):
        alone = forecaster.predict(steps=2, level=level)
        assert (table[f"lower_{suffix}"] == alone.lower).all()
        assert (table[f"upper_{suffix}"] == alone.upper).all()


def test_it_is_a_module_whose_training_changes_its_forecasts():
    forecaster = fitted(DATA)
    means = forecaster(DATA.x[None], 3)[0]
    torch.testing.assert_close(means, column(forecaster.predict(steps=3), "mean", 3))
    means.sum().backward()
    torch.optim.SGD(forecaster.parameters(), lr=1e-3).step()
    after = column(forecaster.predict(steps=3), "mean", 3)
    torch.testing.assert_close(forecaster(DATA.x, 3), after)
    assert after.sum() < means.sum() - 1


def test_a_series_without_labels_is_counted_from_the_first_training_step():
    forecaster = fitted(until(DATA, 150))
    for bare in (DATA.x, DATA.x.float().numpy(), type(DATA)(x=DATA.x)):
        pd.testing.assert_frame_equal(forecaster.predict(bare), forecaster.predict(DATA), rtol=1e-5)
