import numpy as np
import pytest
import torch

from tvlds.design.splits import (
    Splits,
    blocked_folds,
    chronological_splits,
    transitions_per_step,
    window,
)
from tvlds.errors import InputError


def test_sizes_in_steps_are_laid_out_backwards_with_buffers():
    splits = chronological_splits(torch.zeros(3, 100, 2), train=10, val=4, test=8, buffer=20)
    assert splits == Splits(train=slice(38, 48), val=slice(68, 72), test=slice(92, 100))


def test_shares_of_a_complete_series_are_shares_of_time():
    splits = chronological_splits(torch.zeros(3, 101, 1), val=0.2, test=0.1, buffer=0)
    assert splits == Splits(train=slice(1, 71), val=slice(71, 91), test=slice(91, 101))


def test_a_sparse_tail_does_not_starve_the_test_period():
    x = torch.zeros(50, 300, 1)
    x[1:, 150:] = torch.nan
    x[:, 280:] = torch.nan
    splits = chronological_splits(x)
    counts = transitions_per_step(x)
    assert splits.test.stop == 280
    for period in (splits.val, splits.test):
        assert counts[period].sum() / counts.sum() == pytest.approx(0.15, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_periods_are_ordered_apart_and_observed(seed):
    rng = np.random.default_rng(seed)
    x = torch.zeros(6, int(rng.integers(30, 400)), 2)
    x[torch.from_numpy(rng.random(x.shape) < 0.2)] = torch.nan
    buffer = int(rng.integers(4))
    splits = chronological_splits(x, buffer=buffer)
    assert splits.val.start - splits.train.stop == splits.test.start - splits.val.stop == buffer
    for period in (splits.train, splits.val, splits.test):
        assert not window(x, period, 1).unfold(1, 2, 1).isnan().flatten(2).any(-1).all()


def test_a_window_reaches_back_for_its_lags_but_not_past_the_start():
    x = torch.arange(10.0).reshape(1, 10, 1)
    assert window(x, slice(5, 7), 2).flatten().tolist() == [3, 4, 5, 6]
    assert window(x, slice(1, 3), 4).flatten().tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"test": 30}, "test period has no room"),
        ({"val": 0.6, "test": 0.6}, "val period has no room"),
        ({"buffer": 8}, "train period has no room"),
        ({"train": 19}, "train period has no room"),
        ({"val": 1.5}, "share between 0 and 1"),
        ({"test": 0}, "share between 0 and 1"),
        ({"buffer": -1}, "buffer must be"),
    ],
)
def test_impossible_splits_are_refused(sizes, message):
    with pytest.raises(InputError, match=message):
        chronological_splits(torch.zeros(2, 20, 1), **sizes)


def test_a_series_sampled_every_other_step_has_no_transitions():
    x = torch.zeros(2, 20, 1)
    x[:, ::2] = torch.nan
    with pytest.raises(InputError, match="coarser time step"):
        chronological_splits(x)


def test_folds_follow_each_other_and_share_the_observations_evenly():
    counts = np.r_[0, 0, np.ones(60, int), np.zeros(100, int), np.full(20, 3)]
    folds = blocked_folds(counts, 4)
    assert [counts[fold].sum() for fold in folds] == [30] * 4
    assert [fold.start for fold in folds[1:]] == [fold.stop for fold in folds[:-1]]
    assert len(blocked_folds(counts[:4], 4)) == 2
