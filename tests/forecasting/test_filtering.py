import numpy as np
import pytest

from tvlds.forecasting.recursive.filtering import Filter, Systems


def random_system(random, dim, lags):
    root = random.normal(size=(dim, dim))
    A = random.normal(size=(dim, lags * dim)) * 0.4 / np.sqrt(lags * dim)
    parts = A, random.normal(size=dim), root @ root.T + np.eye(dim), random.normal(size=dim)
    return Systems(*(each[None] for each in (*parts, random.uniform(2, 3, dim))))


def joint_gaussian(system, lags, length):
    """Mean and covariance of the whole series, as a linear map of its start and its shocks."""
    A, b, noise = system.A[0], system.b[0], system.noise[0]
    dim = len(b)
    size = (lags + length) * dim
    sources = np.eye(size).reshape(-1, dim, size)
    maps = [system.spread[0][:, None] * each for each in sources[:lags]]
    means = [system.mean[0]] * lags
    for shock in sources[lags:]:
        maps.append(A @ np.vstack(maps[: -lags - 1 : -1]) + np.linalg.cholesky(noise) @ shock)
        means.append(A @ np.hstack(means[: -lags - 1 : -1]) + b)
    whole = np.vstack(maps[lags:])
    return np.hstack(means[lags:]), whole @ whole.T


@pytest.mark.parametrize(("dim", "lags"), [(1, 1), (1, 3), (2, 1), (3, 2)])
@pytest.mark.parametrize("missing", [0.0, 0.2, 0.6, 1.0])
def test_forecasts_are_the_gaussian_conditional(dim, lags, missing):
    random = np.random.default_rng([dim, lags])
    system, length, steps = random_system(random, dim, lags), 14, 4
    x = random.normal(size=(length, dim))
    x[random.random(x.shape) < missing] = np.nan
    tracker = Filter(system, steps, adaptive=False)
    for values in x:
        tracker.observe(values[None])
    mean, deviation = tracker.forecast()

    prior, covariance = joint_gaussian(system, lags, length + steps)
    seen, ahead = np.flatnonzero(~np.isnan(x)), np.arange(x.size, len(prior))
    gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, ahead)]).T
    variance = covariance[np.ix_(ahead, ahead)] - gain @ covariance[np.ix_(seen, ahead)]
    expected = prior[ahead] + gain @ (x.ravel()[seen] - prior[seen])
    np.testing.assert_allclose(mean.ravel(), expected, atol=1e-9)
    np.testing.assert_allclose(deviation.ravel() ** 2, np.diag(variance), atol=1e-9)


def scalar_system(a):
    one = np.ones((1, 1))
    return Systems(a * one[None], 0 * one, one[None], 0 * one, one)


def test_an_unstable_system_survives_a_long_closure():
    tracker = Filter(scalar_system(3.0), steps=1)
    for value in [1.0, *[np.nan] * 1000, 2.0]:
        tracker.observe(np.full((1, 1), value))
    mean, deviation = tracker.forecast()
    assert mean.item() == 6.0
    assert 0 < deviation.item() < 3


def test_a_burst_widens_the_next_steps_most():
    tracker = Filter(scalar_system(0.0), steps=30)
    for value in [1.0] * 50 + [4.0] * 3:
        tracker.observe(np.full((1, 1), value))
    deviation = tracker.forecast()[1].ravel()
    assert deviation[0] > 2 > deviation[-1] > 1
