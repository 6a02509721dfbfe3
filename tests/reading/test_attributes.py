import copy
import pickle

import pytest
import torch
from torch_geometric import transforms
from torch_geometric.data import Batch

from tvlds.reading.network import network_data


@pytest.fixture
def data():
    """As many variables as nodes and as listed edges, so that no length tells them apart."""
    x = torch.arange(4.0)[:, None, None].expand(4, 5, 4)
    data = network_data(x, [[0, 2], [2, 3]], node_ids="abcd", variables="wxyz")
    data.node_names = list("ABCD")
    return pickle.loads(pickle.dumps(copy.deepcopy(data)))


@pytest.mark.parametrize(
    "transform",
    [
        transforms.RemoveIsolatedNodes(),
        transforms.LargestConnectedComponents(),
        lambda data: data.subgraph(torch.tensor([True, False, True, True])),
    ],
)
def test_labels_follow_the_nodes_that_a_transform_keeps(data, transform):
    kept = transforms.RemoveIsolatedNodes()(transform(data))
    assert kept.x[:, 0, 0].tolist() == [0, 2, 3] and kept.variables == list("wxyz")
    assert (kept.node_ids, kept.node_names) == (list("acd"), list("ACD"))
    assert data.node_ids == list("abcd")


def test_labels_survive_edge_transforms_and_batching(data):
    for changed in (data.edge_subgraph(torch.tensor([0])), Batch.from_data_list([data, data])[1]):
        assert (changed.node_ids, changed.variables) == (list("abcd"), list("wxyz"))
