"""What the proximal optimizers share: parameter groups, checkpoints and the proximal step."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from tvlds.arguments import check_finite, check_radius
from tvlds.errors import InputError
from tvlds.graph.edges import as_array
from tvlds.model import GraphLDS, layers_of
from tvlds.optim.ties import (
    Group,
    GroupGraphs,
    Tie,
    check_settable,
    make_storable,
    tensors_of,
    ties_of,
)
from tvlds.solver.mending import diagonal_prox
from tvlds.solver.tensor import Method, precise

Parameters = nn.Module | Iterable[nn.Module | Tensor | tuple[str, Tensor] | Group]


class ProximalOptimizer(torch.optim.Optimizer):
    """Minimises loss + λ TV of the tied parameters, given the gradient of the loss alone.

    A step depends only on the parameters, their gradients and `state_dict()`. So a resumed run,
    and every process of a distributed one, agree exactly.

    Attributes:
        kkt: the largest relative KKT residual of the last step's proximal problems
    """

    # Options that a group from an older checkpoint may lack, with the values that it implies.
    _IMPLIED: ClassVar[Group] = {}
    # Options of other optimizers. A group that switches one on is refused.
    _UNSUPPORTED: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: Parameters, defaults: Group, method: Method) -> None:
        self._method = method
        self.kkt = float("nan")
        self._layers: list[GraphLDS] = []
        self._graphs = GroupGraphs()
        members = list(_parameters(model))
        super().__init__(members or [{"params": []}], defaults)
        if not self.ties():
            raise InputError(
                f"{type(self).__name__} found no GraphLDS among the parameters it was given, and "
                "no group with an edge_index, so lam would do nothing. Pass a module that contains "
                'one, or a group {"params": [table], "edge_index": edges}, or use torch.optim.'
            )

    def __getstate__(self) -> dict[str, Any]:
        own = {"_method": self._method, "kkt": self.kkt, "_layers": self._layers}
        return super().__getstate__() | own

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._graphs = GroupGraphs()
        for options in (self.defaults, *self.param_groups):
            options.update(self._IMPLIED | options)

    def add_param_group(self, param_group: Group) -> None:
        """Add a group. Its "params" may hold modules as well as parameters."""
        group = self.defaults | param_group
        group["params"] = list(_parameters(group["params"]))
        layers = layers_of(tensors_of(group))
        for layer in layers:
            check_settable(layer)
        make_storable(group)
        self._checked_ties(len(self.param_groups), group, layers)
        super().add_param_group(group)
        self._layers += [layer for layer in layers if layer not in self._layers]

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Resume from this optimizer's state, or from that of its counterpart in `torch.optim`.

        Options that the saved groups lack, such as `lam` and `edge_index`, keep their values.

        Raises:
            InputError: if the saved groups use an option that this optimizer does not have.
        """
        saved = list(state_dict["param_groups"])
        if len(saved) == len(self.param_groups):  # Otherwise torch reports the mismatch.
            for position, group in enumerate(self.param_groups):
                saved[position] = group | saved[position]
                loaded = saved[position] | {"params": group["params"]}
                self._checked_ties(position, loaded, self._layers)
        super().load_state_dict(state_dict | {"param_groups": saved})
        # torch has rounded the flows to each parameter's dtype, and may share their memory.
        for stored, group in zip(saved, self.param_groups, strict=True):
            for key, parameter in zip(stored["params"], group["params"], strict=True):
                if "flow" in state_dict["state"].get(key, ()):
                    self.state[parameter]["flow"] = state_dict["state"][key]["flow"].clone()

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take one step, after calling `closure`, if given. Returns what the closure returned.

        Raises:
            InputError: if an option is invalid or a tied parameter's gradient is not finite.
                Nothing has changed then.
        """
        return self._eager_step(closure)

    # Not on `step` itself, which torch 2.6 would then compile without its `self`.
    @torch.compiler.disable
    @torch.no_grad()
    def _eager_step(self, closure: Callable[[], Any] | None) -> Any:
        loss = None
        if closure is not None:
            with torch.enable_grad():
                loss = closure()
        ties = self.ties()
        moving = [tie for tie in ties if tie.parameter.grad is not None and tie.group["lr"]]
        for tie in moving:
            check_finite(
                gradient_of(tie.parameter),
                f"The gradient of a {'GraphLDS' if tie.layer else 'tied parameter'} at ",
                "Lower the learning rate, and leave missing targets out of the loss.",
            )
        self.kkt = 0.0
        self._check_gradients(ties)
        self._update(moving)
        for tie in moving:
            if tie.layer and tie.parameter is tie.layer.A and tie.group["max_radius"] is not None:
                tie.layer.stabilize(tie.group["max_radius"])
        return loss

    def ties(self) -> list[Tie]:
        """Every tied parameter with its graph and λ, in the order of the groups."""
        groups = enumerate(self.param_groups)
        return [tie for at, group in groups for tie in self._checked_ties(at, group, self._layers)]

    def fused_groups(self, parameter: Tensor, whole_nodes: bool = False) -> Tensor:
        """Label the connected sets of nodes on which a tied parameter is exactly equal.

        Args:
            parameter: [nodes, ...]
            whole_nodes: whether a group must share all its values. By default each of a node's
                values has its own groups, because the penalty fuses them separately.

        Returns:
            Labels from 0, on the CPU: shaped like `parameter`, or [nodes] with `whole_nodes`.

        Raises:
            InputError: if this optimizer does not tie `parameter`.
        """
        for tie in self.ties():
            if tie.parameter is parameter:
                labels = torch.from_numpy(tie.labels(whole_nodes))
                return labels if whole_nodes else labels.reshape(parameter.shape)
        raise InputError(
            "This optimizer does not tie that parameter. Pass the tensor itself, such as "
            "embedding.weight or layer.A."
        )

    def _check_gradients(self, ties: list[Tie]) -> None:
        """Refuse gradients that this optimizer cannot use, before anything has changed."""

    def _update(self, moving: list[Tie]) -> None:
        raise NotImplementedError

    def _checked_ties(self, position: int, group: Group, layers: list[GraphLDS]) -> list[Tie]:
        self._check_group(group)
        return list(ties_of(position, group, layers, self._graphs))

    def _check_group(self, group: Group) -> None:
        name = type(self).__name__
        for key in ("lr", "weight_decay"):
            if not 0 <= group[key] < float("inf"):
                raise InputError(f"{key} is {group[key]}, but it must be finite and not negative.")
        if group["max_radius"] is not None:
            check_radius(group["max_radius"])
        for key in (*self._UNSUPPORTED, "capturable", "differentiable"):
            if group.get(key):
                raise InputError(f"A parameter group sets {key}, but {name} has no such option.")
        for key in ("backend", "tol", "max_iter", "gram"):
            if group.get(key) is not None:
                raise InputError(f"A parameter group sets {key}, which cannot differ by group.")

    def _diagonal_step(self, tie: Tie, metric: Tensor, start: Tensor) -> None:
        """Move the parameter from y to argmin Σ metric (a − y)² / 2 + λ TV(a), entry by entry.

        The tensor solver begins at `start`, the parameter before this step. The compiled one
        begins at the last step's flows, which are therefore a part of the state.
        """
        parameter, graph = tie.parameter, tie.graph
        if not (graph.num_edges and tie.lam.any()):
            return
        y = precise(parameter).reshape(graph.num_nodes, -1)
        mass = metric.to(y).expand_as(parameter).reshape(y.shape)
        lam = tie.lam.to(y).flatten()
        if self._method.on_device(y):
            gram, cross = mass.T[..., None, None], (mass * y)[..., None]
            start = precise(start).reshape(cross.shape)
            coef, kkt = self._method.minimise(gram, cross, graph, lam[:, None], start)
        else:
            flows = self._flows(parameter, (len(lam), graph.num_edges))
            problem = as_array(mass), as_array(y), graph, as_array(lam), flows.numpy()
            solution = diagonal_prox(*problem, **self._method.limits).check()
            coef, kkt = torch.from_numpy(solution.coef), solution.kkt
        self.kkt = max(self.kkt, kkt)
        parameter.copy_(coef.reshape(parameter.shape))

    def _flows(self, parameter: Tensor, shape: tuple[int, int]) -> Tensor:
        state = self.state[parameter]
        if "flow" not in state or state["flow"].shape != shape:
            state["flow"] = torch.zeros(shape, dtype=torch.float32, device="cpu")
        state["flow"] = state["flow"].to("cpu", torch.float32).contiguous()
        return state["flow"]


def gradient_of(parameter: Tensor) -> Tensor:
    """The gradient as a dense tensor. The penalty moves rows that a batch did not use, too."""
    assert parameter.grad is not None
    return parameter.grad.to_dense()


def _parameters(source: Any) -> Iterator[Any]:
    """Replace modules by their parameters; groups and (name, parameter) pairs pass through."""
    if isinstance(source, set):
        raise InputError("Parameters need a fixed order to be resumed. Pass a list, not a set.")
    for member in [source] if isinstance(source, nn.Module | Tensor | dict) else source:
        yield from member.parameters() if isinstance(member, nn.Module) else [member]
