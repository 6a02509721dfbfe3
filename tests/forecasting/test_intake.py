"""Fresh data and known inputs on a model's axes, whatever the kind of model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from toy_stations import fitted

import tvlds
from tvlds.errors import InputError
from tvlds.forecasting import Forecaster
from tvlds.forecasting.cautions import forecast_cautions
from tvlds.forecasting.intake import training_axes
from tvlds.forecasting.running import align

CHAIN = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]})


def long_frame(times, **columns):
    index = pd.MultiIndex.from_product([list("abc"), times], names=["shop", "date"])
    noise = np.random.default_rng(0).normal(size=len(index))
    return pd.DataFrame({"sales": 100 + noise, **columns}, index).reset_index()


def test_the_saved_model_reads_fresh_files_as_it_read_its_own(tmp_path):
    frame = long_frame(pd.date_range("2021-12-01", "2022-01-03"))
    frame = frame.assign(date=frame.date.dt.strftime("%d/%m/%Y"))
    frame.loc[frame.index[-1], "sales"] = 4800
    fresh = frame.date.isin(["02/01/2022", "03/01/2022"])
    fitted(tvlds.read_table(frame[~fresh], edges=CHAIN, missing=4800)).save(tmp_path / "model.pt")
    with pytest.warns(UserWarning, match=r"at c \(last value 2022-01-02\)"):
        table = tvlds.load(tmp_path).predict(frame[fresh])
    assert (table.time == "2022-01-04").all() and table["mean"].between(97, 103).all()


def test_finer_data_is_refused_until_the_user_says_how_to_combine_it():
    months = long_frame(pd.date_range("2019-01-01", "2021-12-01", freq="MS"))
    forecaster = fitted(tvlds.read_table(months, edges=CHAIN))
    days = long_frame(pd.date_range("2022-01-01", "2022-01-31"), sales=100 / 31)
    for data in (days, tvlds.read_table(days, graph=False)):
        for method in (forecaster.predict, forecaster.update):
            with pytest.raises(InputError, match=r"1 day.*1 month.*aggregate='sum'"):
                method(data)
    totals = long_frame(pd.to_datetime(["2022-01-01"]), sales=100.0)
    assert_frame_equal(forecaster.predict(days, aggregate="sum"), forecaster.predict(totals))


def test_closed_days_in_a_short_file_are_no_gaps():
    frame = long_frame(pd.bdate_range("2022-01-03", "2022-03-07"))
    forecaster = fitted(tvlds.read_table(frame[frame.date < "2022-03-03"], edges=CHAIN))
    fresh = frame[frame.date >= "2022-03-03"]
    table = forecaster.predict(tvlds.read_table(fresh, graph=False, step="D"))
    assert_frame_equal(table, forecaster.predict(fresh))


DAYS = pd.date_range("2022-01-01", periods=33)
PROMOTED = long_frame(DAYS, promo=np.arange(99.0))
PROMOTED.loc[PROMOTED.date > DAYS[29], "sales"] = np.nan


@pytest.fixture(scope="module")
def with_inputs():
    """Only the shared part is under test, so any state with inputs in its history will do."""
    data = tvlds.read_table(PROMOTED, edges=CHAIN, inputs="promo")
    network, history = training_axes(data)
    past = tvlds.read_table(PROMOTED.dropna().drop(columns="promo"), edges=CHAIN)
    return Forecaster(network, fitted(past).state.replace(history=history))


def future_inputs(forecaster, data=None, inputs=None):
    network, state, fresh = align(forecaster.network, forecaster.state, data, inputs)
    known = state.history.merged_inputs(fresh, np.arange(3), fresh.stop, fresh.stop + 3)
    return fresh.stop, known[..., 0], forecast_cautions(network, state, fresh, 3)


def test_future_inputs_come_from_the_saved_model(with_inputs, tmp_path):
    with_inputs.save(tmp_path / "model.pt")
    stop, known, notes = future_inputs(tvlds.load(tmp_path))
    assert (stop, known[1].tolist(), notes) == (30, [63, 64, 65], [])


def test_future_inputs_come_with_the_data_or_in_their_own_table(with_inputs):
    fresh = long_frame(pd.date_range(DAYS[30], periods=4), promo=-np.arange(12.0))
    fresh.loc[fresh.date > DAYS[30], "sales"] = np.nan
    values, table = fresh.dropna().drop(columns="promo"), fresh.drop(columns="sales").iloc[::-1]
    for arguments in ((fresh,), (values, table)):
        stop, known, notes = future_inputs(with_inputs, *arguments)
        assert (stop, known[1].tolist(), notes) == (31, [-5, -6, -7], [])
    assert "promo at a, b, c, first for 2022-02-03" in future_inputs(with_inputs, values)[2][0]


def test_inputs_without_nodes_hold_for_all(with_inputs):
    known = future_inputs(with_inputs, None, pd.DataFrame({"date": DAYS[30:32], "promo": [7, 8]}))
    assert known[1].tolist() == [[7, 8, 32], [7, 8, 65], [7, 8, 98]]


def test_a_table_of_inputs_is_spelled_as_the_training_data(with_inputs):
    network = replace(with_inputs.network, reading={"dayfirst": True, "layout": "long"})
    table = pd.DataFrame({"date": ["01/02/2022"], "promo": [7]})
    known = future_inputs(Forecaster(network, with_inputs.state), None, table)[1]
    assert known[0].tolist() == [30, 7, 32]


def test_control_characters_in_a_name_are_shown_as_text(with_inputs):
    fresh = PROMOTED.replace({"shop": {"a": "a\x1b[2J"}})
    with pytest.warns(UserWarning, match=r"Left out a\\x1b\[2J"):
        align(with_inputs.network, with_inputs.state, fresh)


def test_a_variable_that_runs_past_the_others_is_noted():
    forecaster = fitted(tvlds.read_table(PROMOTED, edges=CHAIN))
    assert "promo runs 3 steps past sales" in forecaster.notes[0]
    assert "inputs='promo'" in forecaster.notes[0] and " ".join(forecaster.notes).count("runs") == 1
    assert not training_axes(tvlds.read_table(PROMOTED, edges=CHAIN), "promo")[0].cautions
    unread = Forecaster(replace(forecaster.network, reading=None, cautions=()), forecaster.state)
    assert "promo runs 3 steps past sales" in unread.notes[0]
    with pytest.raises(InputError, match="fitted without any"):
        forecaster.predict(inputs=PROMOTED)


@pytest.mark.parametrize(
    ("inputs", "message"), [("price", "only sales, promo"), (["sales", "promo"], "leaves none")]
)
def test_wrong_names_of_inputs_are_refused(inputs, message):
    with pytest.raises(InputError, match=message):
        training_axes(tvlds.read_table(PROMOTED, edges=CHAIN), inputs)
