import json

import numpy as np
import pandas as pd
import pytest

from tvlds.errors import InputError
from tvlds.reading.table import read_table
from tvlds.reading.temporal_json import read_json

SERIES = [[1, 2, 3], [4, None, 6]]
GRAPH = {"edges": [[0, 1], [1, 0], [1, 1], [2, 1]], "weights": [1, 3, 9, 5]}
NODE_LINKS = {
    "nodes": [{"bus_stop": 10 + i, "y": [row[i] for row in SERIES]} for i in range(3)],
    "links": [{"source": 10, "target": 11, "weight": 2}, {"source": 12, "target": 11, "weight": 5}],
}


@pytest.fixture
def save(tmp_path):
    def save(content):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "data.json").write_text(text, encoding="utf-8-sig")
        return tmp_path / "data.json"

    return save


@pytest.mark.parametrize(
    "content",
    [
        GRAPH | {"FX": SERIES},
        GRAPH | {"X": SERIES},
        GRAPH | {"block": SERIES, "time_periods": 2},
        GRAPH | {"time_periods": 2, "0": {"y": SERIES[0]}, "1": {"y": SERIES[1]}},
        NODE_LINKS,
    ],
)
def test_layouts(content, save):
    data = read_json(save(content))
    np.testing.assert_array_equal(data.x, [[[1], [4]], [[2], [np.nan]], [[3], [6]]])
    assert data.edge_index.tolist() == [[0, 1, 1, 2], [1, 2, 0, 1]]
    assert data.edge_weight.tolist() == [2, 5, 2, 5]


def test_names_dates_and_several_variables(save):
    x = np.arange(12.0).reshape(2, 3, 2)
    path = save(GRAPH | {"FX": x.tolist(), "node_ids": {"c": 2, "a": 0, "b": 1}})
    data = read_table(path, start="2005-01-03", step="week")
    assert data.node_ids == ["a", "b", "c"] and (data.x.numpy() == x.swapaxes(0, 1)).all()
    assert data.times.tolist() == list(pd.date_range("2005-01-03", periods=2, freq="7D"))
    with pytest.raises(InputError, match="neighbors"):
        read_table(path, neighbors=2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"edges": [[0, 1]', "line 1, column 18"),
        ("[" * 10**5, "nested too deeply"),
        ([1, 2], "one JSON object"),
        (GRAPH, "no series"),
        ({"FX": SERIES}, "no 'edges'"),
        (GRAPH | {"FX": [[1, 2, 3], [4]]}, "row 1 has 1"),
        (GRAPH | {"FX": [[1, 2, float("inf")]]}, "time 0, node 2"),
        (GRAPH | {"FX": [[1, 2]]}, "names node 2"),
        (GRAPH | {"FX": SERIES, "node_ids": {"a": 0, "b": 0, "c": 2}}, "node_ids"),
        (GRAPH | {"time_periods": 10**12, "0": {"y": [1]}}, "time_periods"),
        ({"edge_mapping": {}, "y": SERIES}, "changes over time"),
        ({"nodes": [{}], "links": []}, "needs an 'id'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_files(content, message, save):
    with pytest.raises(InputError, match=message):
        read_json(save(content))


def test_chickenpox(shared_data):
    path = shared_data / "hungary_chickenpox.json"
    data, content = read_json(path), json.loads(path.read_text())
    assert data.x[..., 0].T.tolist() == content["FX"] and data.node_ids[4] == "BUDAPEST"
    assert data.edge_index.T.tolist().count([4, 13]) == 1 and data.num_edges == 82
