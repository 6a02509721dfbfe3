import numpy as np
import pytest
import torch

import tvlds
from tvlds.errors import InputError
from tvlds.training import NetworkDataModule
from tvlds.training.scoring import Predictor, baselines, score


@pytest.fixture
def network():
    data = tvlds.simulate("path", 5, 80)
    data.x = data.x * torch.tensor([1.0, 50.0]) + 20
    data.x[0, :50] = data.x[1, 70, 0] = data.x[2, 65] = torch.nan
    return data


def test_baselines_match_plain_regressions_on_the_same_points(network):
    data = NetworkDataModule(network, 2, val=10, test=20, buffer=0, center="none")
    scores = score(data, baselines(data))

    x = network.x.numpy()
    rows = np.concatenate([x[:, 1:-1], x[:, :-2], x[:, 2:]], axis=-1)  # two lags, then the target
    train = [node[~np.isnan(node).any(axis=1)] for node in rows[:, :48]]
    test = [node[~np.isnan(node).any(axis=1)] for node in rows[:, 58:]]

    def regress(rows):
        return np.linalg.lstsq(rows[:, :4], rows[:, 4:])[0]

    shared = regress(np.concatenate(train))
    matrices = {
        "ols": [regress(node) if len(node) else shared for node in train],
        "pooled": [shared] * 5,
        "persistence": [np.eye(4, 2)] * 5,
    }
    assert scores.points == sum(map(len, test)) == 94
    for name, each in matrices.items():
        errors = np.concatenate([t[:, :4] @ a - t[:, 4:] for t, a in zip(test, each, strict=True)])
        expected = (errors**2).mean(axis=0)
        assert scores.by_variable[name] == pytest.approx(expected)
        assert scores.mse[name] == pytest.approx(
            np.mean(expected / np.nanmean(x[:, :50] ** 2, (0, 1)))
        )


@pytest.mark.parametrize("log", [False, True])
def test_one_variable_is_scored_in_its_own_units(network, log):
    network.x = network.x[..., 1:]
    data = NetworkDataModule(network, test=20, log=log)
    scores = score(data, baselines(data))
    assert not scores.scaled
    assert scores.mse["persistence"] == pytest.approx(
        network.x[:, -21:].diff(dim=1).square().nanmean()
    )


def test_a_step_with_few_points_weighs_little_in_the_uncertainty():
    network = tvlds.simulate("path", 50, 80, dim=1)
    network.x[1:, -1] = torch.nan
    network.x[0, -1] = network.x[0, -2] + 10
    data = NetworkDataModule(network, test=20, center="none")
    scores = score(data, baselines(data))
    steps, mse = np.array(scores.by_step["persistence"]), scores.mse["persistence"]
    assert steps.mean() == pytest.approx(mse)
    assert steps[-1] == pytest.approx(mse + (100 - mse) * 20 / 951)


def test_a_model_that_needs_more_history_than_there_is_cannot_be_scored(network):
    data = NetworkDataModule(network)
    with pytest.raises(InputError, match="No test point follows 90"):
        score(data, {"long": Predictor(lambda x: x[:, 89:], 90)})
