"""`Forecaster.fit` and its result, as a user calls them."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from pandas.testing import assert_frame_equal
from toy_stations import column, part, stations, until

import tvlds
from tvlds.errors import InputError
from tvlds.forecasting import Forecaster, answer

DATA = stations(60)
DATA.x[..., 0] += 8 * torch.tensor(DATA.times.dayofweek > 4)
PAST, NEW = until(DATA, 51), part(DATA, steps=slice(51, None))


@pytest.fixture(scope="module")
def forecaster():
    return Forecaster.fit(PAST, 2, season=7)


def as_frame(data):
    index = pd.MultiIndex.from_product([data.node_ids, data.times], names=["station", "date"])
    return pd.DataFrame(data.x.flatten(0, 1).numpy(), index, data.variables).reset_index()


def test_a_frame_and_a_bare_series_give_the_same_forecasts(forecaster):
    edges = np.array(DATA.node_ids)[DATA.edge_index.T].tolist()
    framed = Forecaster.fit(as_frame(PAST), 2, 7, edges=list(map(tuple, edges)))
    tables = framed.predict(as_frame(NEW), 2), forecaster.predict(NEW, 2)
    assert_frame_equal(*(table.astype({"time": "datetime64[us]"}) for table in tables))
    bare = Forecaster.fit(type(DATA)(x=PAST.x, edge_index=PAST.edge_index), 2, 7)
    assert bare.predict(DATA.x).time.unique().tolist() == [60]
    np.testing.assert_allclose(bare.predict(DATA.x)["mean"], forecaster.predict(NEW)["mean"])


def test_copies_forecast_alike_and_share_no_parameter(forecaster, tmp_path):
    forecaster.save(tmp_path / "model.pt")
    expected = forecaster.predict(NEW, 2)
    pickled = pickle.loads(pickle.dumps(forecaster))
    for other in (tvlds.load(tmp_path), copy.deepcopy(forecaster), pickled):
        assert_frame_equal(other.predict(NEW, 2), expected)
        for parameter in other.parameters():
            parameter.data.zero_()
        assert not np.allclose(other(DATA.x, 2).detach(), column(expected, "mean", 2))
        other.load_state_dict(forecaster.state_dict())
        means = other(DATA.x.numpy(), 2, start="2020-03-01")
        torch.testing.assert_close(means, column(expected, "mean", 2))


def test_a_backtest_on_the_training_data_refits_before_its_last_steps(forecaster):
    expected = forecaster.backtest(NEW, steps=2).forecasts
    assert_frame_equal(Forecaster.fit(DATA, 2, 7).backtest(steps=2).forecasts, expected)
    assert_frame_equal(forecaster.backtest(NEW, steps=2, refit_every=9).forecasts, expected)


def test_the_attributes_of_a_graph_lds_are_tuned_on_the_history(forecaster):
    forecaster = copy.deepcopy(forecaster)
    names = list(forecaster.state_dict())
    with pytest.warns(UserWarning, match="forecasts do not come from it"):
        model, transform, recipe = forecaster.model, forecaster.transform, forecaster.recipe
    torch.testing.assert_close(model.A, tvlds.tune(transform(PAST.x), PAST.edge_index).A)
    assert recipe.penalty == "tuned" and list(forecaster.state_dict()) == names


def test_its_answers_hold_the_seasonal_regimes(forecaster, tmp_path):
    answers = answer(forecaster, PAST, steps=2, replicates=0)
    answers.write(tmp_path)
    assert_frame_equal(answers.forecast().iloc[:, 3:], forecaster.predict(steps=2).iloc[:, 3:])
    nodes = pd.read_csv(tmp_path / "nodes.csv")
    assert nodes.spectral_radius.between(0.1, 1).all() and (nodes.seasonal_regime == 1).all()
    assert "season" in pd.read_csv(tmp_path / "seasonal_boundaries.csv")


def test_fresh_data_that_lacks_a_variable(forecaster):
    with pytest.raises(InputError, match=r"needs the variable 'wind'.*even if empty"):
        forecaster.predict(as_frame(NEW).drop(columns="wind"))
    with pytest.warns(UserWarning, match="No node has a value of wind at 2020-02-29"):
        forecaster.predict(as_frame(NEW).assign(wind=np.nan))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": PAST.x * 1e200}, "largest value of x0"),
        ({"data": PAST.x * 1e-200}, "largest value of x0"),
        ({"data": PAST.x[0, :, 0]}, "nodes, time, dim"),
        ({"bias": "no"}, "bias is 'no'"),
        ({"inputs": [0]}, "must name columns"),
        ({"inputs": as_frame(NEW)}, "must name columns"),
        ({"horizon": 3}, "horizon is no argument"),
        ({"stations": "stations.csv"}, "read already"),
    ],
)
def test_bad_arguments_of_fit_name_the_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Forecaster.fit(**{"data": PAST} | arguments)


def test_bad_calls_name_the_cause(forecaster, tmp_path):
    for call, message in (
        (lambda: forecaster.predict(7), "steps=7"),
        (lambda: forecaster(DATA.x / 0), "infinite"),
        (lambda: forecaster.save(tmp_path), "is a directory"),
    ):
        with pytest.raises(InputError, match=message):
            call()
