import numpy as np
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
