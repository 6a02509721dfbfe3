import numpy as np
import pandas as pd
import pytest

from tvlds.report.verdict import judge


def table(**changes):
    return {"tv": 1.0, "ols": 1.3, "pooled": 1.2, "persistence": 2.0} | changes


@pytest.mark.parametrize(
    ("changes", "tone", "headline"),
    [
        ({}, "good", "Total variation forecasts better than every baseline."),
        ({"pooled": 1.005}, "level", "One model for all nodes is as good as total variation."),
        ({"ols": 0.995}, "level", "A separate model per node is as good"),
        ({"pooled": 1.0, "persistence": 0.5}, "bad", "Repeating the last value forecasts better"),
        (dict.fromkeys(table(), 0.0), "level", "no better, and no worse"),
        ({"tv": 0.0, "ols": np.nan}, "good", "better than every baseline"),
        ({"tv": np.nan}, "level", "not compared"),
    ],
)
def test_headlines(changes, tone, headline):
    verdict = judge(table(**changes), "tv")
    assert verdict.tone == tone and headline in verdict.headline


def test_the_detail_gives_every_gap_and_any_better_model():
    detail = judge(table(hybrid=0.8), "tv").detail
    assert "16.7% below that of pooled least squares" in detail
    assert "50.0% below that of persistence" in detail and "Hybrid does better still" in detail


def test_a_gap_that_one_step_explains_is_chance():
    errors = {"tv": np.ones(50), "pooled": np.r_[np.ones(49), 11.0], "ols": np.full(50, 1.2)}
    verdict = judge({name: each.mean() for name, each in errors.items()}, "tv", errors)
    assert {row.key: row.outcome for row in verdict.rows} == {
        "tv": "model",
        "pooled": "level",
        "ols": "worse",
    }
    assert "too short or too noisy" in verdict.detail
    assert verdict.headline == "The test cannot tell total variation from one model for all nodes."


def test_equal_methods_are_rarely_told_apart():
    random, told_apart = np.random.default_rng(0), 0
    for _ in range(300):
        shocks = random.normal(size=(2, 102))
        errors = dict(zip(("tv", "pooled"), 5 + shocks[:, 1:] + shocks[:, :-1], strict=True))
        told_apart += judge({k: v.mean() for k, v in errors.items()}, "tv", errors).tone != "level"
    assert 0.02 < told_apart / 300 < 0.12


def test_the_default_forecaster_must_beat_the_papers_estimator_and_the_season():
    for rival, words in ("tv", "The paper's estimator"), ("seasonal_persistence", "last season"):
        verdict = judge({"auto": 1.0, "persistence": 2.0, rival: 0.5}, "auto")
        assert verdict.tone == "bad" and words in verdict.headline


@pytest.mark.parametrize(("later", "tone"), [(1.0, "good"), (9.0, "level")])
def test_a_win_one_step_ahead_alone_is_called_that(later, tone):
    by_horizon = pd.DataFrame({"tv": [1.0, later], "persistence": [2.0, 2.0]})
    verdict = judge(by_horizon.iloc[0].to_dict(), "tv", by_horizon=by_horizon)
    assert verdict.tone == tone
    assert verdict.headline.startswith("One step ahead") == (tone == "level")
