"""Newcomers, late starters and nodes of another size, for a forecaster around a GraphLDS."""

from contextlib import nullcontext

import numpy as np
import pytest
import torch
from pandas.testing import assert_frame_equal
from toy_stations import fitted, part, stations, until

import tvlds
from tvlds.design.transforms import Transform

DATA = stations()
FUSED = 1e4


def newcomer(steps, scale=1.0, shift=0.0):
    """Station S04 again, under a new name and in other units."""
    x = scale * DATA.x[[4], steps] + shift
    return part(DATA, [4], steps, x=x, node_ids=["new"], pos=[[7.9, 51.0]], spherical=True)


def bands(table, node):
    return table[table.node == node][["mean", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize(("scale", "shift"), [(1, 3000), (1e4, 0), (1e-3, 5)])
def test_a_newcomer_has_its_own_level_and_scale_and_spoils_no_update(scale, shift, tmp_path):
    before, fresh = fitted(DATA, lam=FUSED), newcomer(slice(140, None), scale, shift)
    twin = bands(before.predict(steps=7), "S04")
    with pytest.warns() if scale != 1 else nullcontext():
        before.update(fresh).save(tmp_path / "model.pt")
    after = tvlds.load(tmp_path)
    assert (after.model.A[:12] - before.model.A).abs().max() < 0.02
    for table in (before.predict(fresh, 7), after.predict(steps=7)):
        error = (bands(table, "new") - shift) / scale - twin
        assert (np.abs(error) < 0.3 * (twin[:, 2:] - twin[:, 1:2])).all()


def test_one_value_moves_a_newcomers_level_only_if_it_is_far_from_the_neighbours():
    forecaster = fitted(DATA)
    near, far = (
        bands(forecaster.predict(newcomer(slice(199, None), shift=shift), 60), "new")[-2, 0]
        for shift in (0, 300)
    )
    assert near == pytest.approx(DATA.x[[0, 4, 5, 8, 9], :, 0].mean().item(), abs=0.01)
    assert far == pytest.approx(DATA.x[4, -1, 0].item() + 300)


@pytest.fixture(scope="module")
def late():
    data = stations()
    data.x[3, :170], data.x[3, 170:] = torch.nan, data.x[3, 170:] + 480
    return data


def test_a_late_starter_keeps_its_level_and_spoils_neither_intervals_nor_updates(late):
    forecaster, plain = (fitted(each, 120, slice(120, 190), FUSED) for each in (late, DATA))
    table, level = forecaster.predict(steps=7), late.x[3, 170:, 0].mean().item()
    np.testing.assert_allclose(bands(table, "S03")[::2, 0], level, atol=3)
    np.testing.assert_allclose(bands(table, "S00"), bands(plain.predict(steps=7), "S00"), rtol=0.04)
    assert (forecaster.update().model.A - plain.update().model.A).abs().max() < 0.05


def test_a_backtest_knows_a_late_starters_level_only_from_its_past(late):
    forecasts = fitted(late, 120).backtest(late, late.times[166], every=4).forecasts
    for origin in (170, 174, 190):
        then = fitted(until(late, origin), 120)
        with pytest.warns() if origin == 170 else nullcontext():
            expected = bands(then.predict(), "S03")
        found = bands(forecasts[forecasts.time == late.times[origin]], "S03")
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_series_that_starts_in_the_validation_period_is_centred_on_it(late):
    plain, transform = (Transform.fit(late.x[:, :120], later=x) for x in (None, late.x[:, 120:]))
    torch.testing.assert_close(transform.offset[3], late.x[3, 170:].mean(0))
    torch.testing.assert_close(transform.offset[4:], plain.offset[4:])
    torch.testing.assert_close(transform.scale, plain.scale)


@pytest.mark.parametrize("factor", [1e6, 50, 1e-3])
def test_a_node_in_other_units_gets_its_own_scale(factor):
    data = stations()
    data.x[3, :, 0] *= factor
    forecaster, plain = fitted(data), fitted(DATA)
    assert (forecaster.model.A - plain.model.A).abs().max() < 0.05
    assert [note for note in forecaster.notes if "at S03 vary on another scale" in note]
    table = forecaster.coefficient_table()
    columns = [f"{name}[t-{lag}]" for lag in (1, 2) for name in data.variables]
    z = data.x[:, [-1, -2]].flatten(1).repeat_interleave(2, 0).numpy()
    by_hand = table.intercept + (table[columns] * z).sum(axis=1)
    np.testing.assert_allclose(by_hand, forecaster.predict()["mean"], rtol=1e-9)


def test_a_few_real_peaks_leave_the_shared_scale():
    x = DATA.x.clone()
    x[3, 50, 0] += 1200
    assert Transform.fit(x).node_scale is None


@pytest.mark.parametrize("change", ["shift", "spike"])
def test_a_node_that_leaves_its_range_spoils_no_update(change):
    before, fresh = fitted(until(DATA, 100), lam=FUSED), part(DATA, steps=slice(100, None))
    clean = before.update(fresh)
    fresh.x[3, slice(None) if change == "shift" else 50, 0] += 50 if change == "shift" else 5000
    with pytest.warns(UserWarning, match="values at S03 have been far outside"):
        assert (before.update(fresh).model.A - clean.model.A).abs().max() < 0.05
    if change == "shift":
        with pytest.warns(UserWarning, match="at S03 lie far from the training mean"):
            before.predict(fresh)


@pytest.mark.parametrize("log", [False, True])
def test_no_bound_is_negative_for_a_variable_that_never_is(log, tmp_path):
    data = stations(80)
    data.x[..., 0] = torch.from_numpy(np.random.default_rng(0).poisson(0.5, (12, 80)))
    data.x[..., 1] -= 500
    forecaster = fitted(data, 60, slice(60, 80), log=log)
    forecaster.save(tmp_path / "model.pt")
    table = tvlds.load(tmp_path).predict(steps=3, level=0.99)
    assert_frame_equal(table, forecaster.predict(steps=3, level=0.99))
    assert table.lower[::2].min() == 0 and table.lower[1::2].max() < 0
    data.x[0, -1, 0] = -1
    assert forecaster.predict(data, level=0.99).lower[::2].min() < 0


@pytest.mark.parametrize("step", [50, 199])
def test_a_wild_reading_is_named_in_training_and_in_fresh_data(step, tmp_path):
    data = stations()
    data.x[7, step, 1] = 48000.5
    named = f"wind = 48000.5 at S07 on {data.times[step].date()}"
    fitted(data).save(tmp_path / "model.pt")
    assert named in tvlds.load(tmp_path).notes[0]
    assert "missing=[48000.5]" in tvlds.load(tmp_path).notes[0]
    with pytest.warns(UserWarning, match=named):
        fitted(until(data, 40)).predict(data)
