import numpy as np
import pandas as pd
import pytest
import torch

NODES = ["Aue", "Bonn", "Celle", "Düren"]


@pytest.fixture
def truth():
    """[4 nodes, 20 days from 8 January 2019, 2 variables]"""
    x = np.random.default_rng(0).normal(size=(4, 20, 2)) * [5, 90] + [2, 1100]
    return x.round(2)


@pytest.fixture
def long(truth):
    days = pd.date_range("2019-01-08", periods=20).strftime("%Y-%m-%d")
    index = pd.MultiIndex.from_product([NODES, days], names=["station", "date"])
    return pd.DataFrame(truth.reshape(-1, 2), index, ["temp", "pressure"]).reset_index()


@pytest.fixture
def wide(long):
    return long.pivot(index="date", columns="station", values="temp").rename_axis(columns=None)


@pytest.fixture
def stations():
    """On a line of latitude, 1, 2 and 4 degrees apart."""
    return pd.DataFrame({"station": NODES, "longitude": [7.5, 8.5, 10.5, 14.5], "latitude": 50.25})


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def check(truth):
    """Assert that data holds the true values, names and days."""

    def check(data, dim=2):
        assert torch.equal(data.x, torch.from_numpy(truth[..., :dim]))
        assert data.node_ids == NODES
        assert data.times.equals(pd.date_range("2019-01-08", periods=20))
        assert data.times.freqstr == "D"

    return check


@pytest.fixture
def noted():
    """Whether one note holds all the phrases."""
    return lambda data, *phrases: any(all(p in note for p in phrases) for note in data.notes)
