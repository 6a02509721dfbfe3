import numpy as np
import pandas as pd
import pytest
import torch

from tvlds.design.timeline import describe_step, future_times
from tvlds.errors import InputError
from tvlds.reading.network import network_data


def test_defaults_and_edges_in_both_directions():
    data = network_data(torch.zeros(3, 4, 2), [[1, 2], [0, 2]], edge_weight=[0.5, 1], truth=7)
    assert data.x.dtype == torch.float64 and data.truth == 7 and data.pos is None
    assert data.edge_index.tolist() == [[0, 1], [1, 0]] and data.edge_weight.tolist() == [0.5, 0.5]
    assert (data.node_ids, data.variables) == (["0", "1", "2"], ["x0", "x1"])


def test_labels_must_fit():
    with pytest.raises(InputError, match="node_ids has 2 entries"):
        network_data(np.zeros((3, 4, 1)), node_ids="ab")


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (pd.date_range("2019-01-31", periods=6, freq="ME"), "1 month"),
        (pd.date_range("2019", periods=6, freq="YS"), "1 year"),
        (pd.date_range("2019", periods=6, freq="W"), "1 week"),
        (pd.date_range("2019", periods=6, freq="15min"), "15 minutes"),
        (pd.date_range("2019-03-30 22:00", periods=6, freq="h", tz="Europe/Paris"), "1 hour"),
        (pd.RangeIndex(10, 40, 5), "5 steps"),
        (pd.Index([1, 2, 3, 4, 5, 6]), "1 step"),
    ],
)
def test_an_axis_continues(times, words):
    assert future_times(times[:3], 3).equals(times[3:])
    assert describe_step(times) == words
