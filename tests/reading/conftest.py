import re
import shlex

import numpy as np
import pandas as pd
import pytest
import torch

from tvlds.errors import InputError
from tvlds.reading.options import parse_settings
from tvlds.reading.table import read_table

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
        assert data.times.tolist() == list(pd.date_range("2019-01-08", periods=20))
        assert data.times.freqstr == "D"

    return check


@pytest.fixture
def noted():
    """Whether one note holds all the phrases."""
    return lambda data, *phrases: any(all(p in note for p in phrases) for note in data.notes)


@pytest.fixture
def links():
    """The weight of each edge, by the names of its ends."""

    def links(data):
        assert data.is_undirected()
        weights = [1.0] * data.num_edges if data.edge_weight is None else data.edge_weight.tolist()
        return {
            (data.node_ids[u], data.node_ids[v]): weight
            for (u, v), weight in zip(data.edge_index.T.tolist(), weights, strict=True)
            if u < v
        }

    return links


@pytest.fixture
def read():
    """`read_table`, checking that the result's `reading` repeats it."""

    def read(path, stations=None, **keywords):
        data = read_table(path, stations, **keywords)
        again = read_table(path, **{"stations": stations, **keywords, **data.reading})
        np.testing.assert_array_equal(again.x, data.x)
        assert (again.node_ids, again.variables) == (data.node_ids, data.variables)
        assert again.times.tolist() == list(data.times) and again.num_edges == data.num_edges
        return data

    return read


@pytest.fixture
def advised(read):
    """Expect a refusal, and read again with the setting `key` as its message spells it."""

    def advised(cause, key, *arguments, **keywords):
        with pytest.raises(InputError, match=cause) as refusal:
            read_table(*arguments, **keywords)
        word = re.search(rf"""\((["']?data\.{key}=.*?) on the command line""", str(refusal.value))
        return read(*arguments, **{**keywords, **parse_settings(shlex.split(word[1]))})

    return advised
