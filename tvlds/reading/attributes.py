"""Keep a `Data`'s labels right under PyG's transforms.

PyG takes any list as long as the nodes for a node attribute, and indexes it with a tensor.
"""

from typing import Any

from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.data.storage import GlobalStorage

PER_NODE = frozenset({"node_ids", "node_names", "outlines"})
PER_NETWORK = frozenset({"variables", "input_names", "notes"})


class NodeList(list):
    """A list that a tensor of positions, or a mask, can index."""

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, Tensor) or index.ndim == 0:
            return super().__getitem__(index)
        positions = index.nonzero()[:, 0] if index.dtype.itemsize == 1 else index
        return NodeList(self[position] for position in positions.tolist())


class LabelStorage(GlobalStorage):
    """Knows by their names which lists belong to the nodes."""

    def __setitem__(self, key: str, value: Any) -> None:
        per_node = key in PER_NODE and isinstance(value, list)
        super().__setitem__(key, NodeList(value) if per_node else value)

    def is_node_attr(self, key: str) -> bool:
        return key not in PER_NETWORK and super().is_node_attr(key)

    def is_edge_attr(self, key: str) -> bool:
        return key not in PER_NETWORK | PER_NODE and super().is_edge_attr(key)


def with_label_storage(data: Data) -> Data:
    """Move the attributes of `data` into a `LabelStorage`, and return it."""
    data.__dict__["_store"] = LabelStorage(data.to_dict(), _parent=data)
    return data
