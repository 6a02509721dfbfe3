"""What the data says about the forecaster's nodes, which may come in another order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from torch_geometric.data import Data


def by_node(data: Data, attribute: str, node_ids: Sequence[str]) -> list[Any] | None:
    """The entries of a list on `data` in the order of `node_ids`; empty for a node it lacks."""
    entries = getattr(data, attribute, None)
    if entries is None:
        return None
    known = dict(zip(map(str, data.node_ids), entries, strict=True))
    return [known.get(node, ()) for node in node_ids]


def node_labels(data: Data, node_ids: Sequence[str]) -> Sequence[str]:
    """Each node's name with its code in brackets, or the code alone if it has no other name."""
    names = by_node(data, "node_names", node_ids)
    if names is None:
        return node_ids
    return [
        f"{name} ({code})" if name and name != code else code
        for name, code in zip(names, node_ids, strict=True)
    ]
