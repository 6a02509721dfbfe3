"""Show the fused groups in TensorBoard as they form."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor, nn

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.optim.base import ProximalOptimizer

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from torch.utils.tensorboard import SummaryWriter

MAX_MAPS = 8


def fusion_metrics(
    optimizer: ProximalOptimizer, model: nn.Module | None = None
) -> dict[str, float]:
    """How far each tied parameter has fused, as scalars for any logger.

    Args:
        model: gives the parameters their names; without it they are numbered

    Returns:
        Under "fusion/<parameter>/": "groups", the mean number of groups of one of a node's
        values; "node_groups", the number of groups that share all values; "fused_edges", the
        share of (edge, value) pairs that are equal; and "total_variation", without λ.
    """
    metrics: dict[str, float] = {}
    for name, tie in zip(_names(optimizer, model), optimizer.ties(), strict=True):
        graph = tie.graph
        values = as_array(tie.parameter).reshape(graph.num_nodes, -1)
        jumps = np.abs(values[graph.edges[0]] - values[graph.edges[1]])
        penalised = jumps[graph.weight > 0]
        found = {
            "groups": (tie.labels().max(axis=0) + 1).mean(),
            "node_groups": graph.groups(values)[0],
            "fused_edges": (penalised == 0).mean() if penalised.size else 0,
            "total_variation": (graph.weight @ jumps).sum(),
        }
        metrics |= {f"fusion/{name}/{key}": float(value) for key, value in found.items()}
    return metrics


def log_fusion(
    writer: SummaryWriter,
    optimizer: ProximalOptimizer,
    step: int,
    model: nn.Module | None = None,
    pos: ArrayLike | Tensor | None = None,
    pictures: bool = True,
) -> None:
    """Write `fusion_metrics` and a picture of each tied parameter's groups to TensorBoard.

    Each group has a colour, and a node on its own is grey.

    Args:
        pos: [nodes, 2]. With it the picture is a map of each of the first eight values, and
            without it a table of all values by node.
        pictures: whether to draw, which takes far longer than a training step

    Raises:
        InputError: if `pos` does not match the nodes of any tied parameter.
    """
    ties = optimizer.ties()
    places = None if pos is None else as_array(pos)
    if places is not None and all(places.shape != (tie.graph.num_nodes, 2) for tie in ties):
        raise InputError(
            f"pos has shape {list(places.shape)}, but it must be [{ties[0].graph.num_nodes}, 2]."
        )
    for tag, value in fusion_metrics(optimizer, model).items():
        writer.add_scalar(tag, value, step)
    if pictures:
        for name, tie in zip(_names(optimizer, model), ties, strict=True):
            writer.add_figure(f"fusion/{name}", _picture(tie.graph, tie.labels(), places), step)


def _names(optimizer: ProximalOptimizer, model: nn.Module | None) -> list[str]:
    names: dict[Tensor, str] = {}
    for group in optimizer.param_groups:
        names.update(zip(group["params"], group.get("param_names", ()), strict=False))
    if model is not None:
        names.update({parameter: name for name, parameter in model.named_parameters()})
    return [names.get(tie.parameter, str(at)) for at, tie in enumerate(optimizer.ties())]


def _picture(graph: Graph, labels: np.ndarray, pos: np.ndarray | None) -> Figure:
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    if pos is None or len(pos) != graph.num_nodes:
        figure = Figure(figsize=(8, 3), layout="constrained")
        axes = figure.subplots()
        order = graph.banded_order()
        axes.imshow(
            [_colours(each)[order] for each in labels.T], aspect="auto", interpolation="none"
        )
        axes.set(xlabel="nodes, with neighbours close together", ylabel="value", xticks=[])
        axes.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
        return figure
    shown = min(labels.shape[1], MAX_MAPS)
    rows, columns = -(-shown // 4), min(shown, 4)
    figure = Figure(figsize=(2.6 * columns, 2.6 * rows), layout="constrained")
    for index, label in enumerate(labels.T[:shown]):
        axes, colours = figure.add_subplot(rows, columns, index + 1), _colours(label)
        fused = graph.edges[:, label[graph.edges[0]] == label[graph.edges[1]]]
        axes.add_collection(LineCollection(list(pos[fused.T]), colors=colours[fused[0]], lw=1))
        axes.scatter(pos[:, 0], pos[:, 1], c=colours, s=min(30, 4000 / len(pos)), lw=0)
        axes.set(title=f"value {index}, groups: {label.max() + 1}", xticks=[], yticks=[])
    return figure


def _colours(label: np.ndarray) -> np.ndarray:
    """RGB for each node. The hue comes from a group's first node, so it lasts between steps."""
    from matplotlib.colors import hsv_to_rgb

    _, first, size = np.unique(label, return_index=True, return_counts=True)
    hue = first * (np.sqrt(5) - 1) / 2 % 1
    return hsv_to_rgb(np.stack([hue, 0.7 * (size > 1), np.full(len(hue), 0.82)], axis=1))[label]
