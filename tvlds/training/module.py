"""The Lightning module: one epoch per λ, each an exact, warm-started fit."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import lightning as L
import numpy as np
import torch
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor

from tvlds.arguments import as_count
from tvlds.design.moments import Moments
from tvlds.errors import InputError
from tvlds.estimators.fitting import make_solver
from tvlds.estimators.path import has_turned, lam_grid
from tvlds.model import GraphLDS
from tvlds.optim import ProximalTV
from tvlds.training.datamodule import NetworkDataModule

# Below this many coefficients the whole path is cheap, and the report can show all of it.
LARGE_MODEL = 20_000


class GraphLDSModule(L.LightningModule):
    """Walks down a path of λ, one epoch each, and ends holding the best fit on validation.

    Train it with a `NetworkDataModule`. It stops by itself at the end of the path, so give the
    trainer `max_epochs=-1`. It warns if the best λ is the first or the last that was tried.

    Every step is solved from the training statistics, so gradient clipping, accumulation and mixed
    precision leave it exact. Half-precision weights are refused. Epochs that `min_epochs` or
    `min_steps` add after the end of the path repeat the last λ, and `history` leaves them out.

    Args:
        model: see `NetworkDataModule.new_model`.
        lams: the values to try. By default they go from fully fused down to nearly separate.
        num_lams: the length of the default path.
        penalty: "tv", "laplacian" or "group_lasso".
        early_stop: stop once validation error has clearly turned. By default large models do.
        tol: the relative KKT residual that every fit must reach; None is the solver's default.
        max_iter: the solver's limit, past which it raises; None is its default.

    Attributes:
        model: after `fit`, the selected model.
        lam: the λ at which `model` was fitted, a scalar tensor.
        history: one row per epoch: lam, train_mse, val_mse, objective, total_variation, groups
            (connected sets of nodes that share every coefficient) and kkt. All are logged too.
    """

    lam: Tensor

    def __init__(
        self,
        model: GraphLDS,
        lams: float | Sequence[float] | None = None,
        num_lams: int = 50,
        penalty: str = "tv",
        early_stop: bool | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        super().__init__()
        self.model = model
        self.lams = None if lams is None else _descending(lams)
        self.num_lams = as_count(num_lams, "num_lams")
        self.penalty = penalty
        large = model.num_nodes * model.dim * model.num_features > LARGE_MODEL
        self.early_stop = large if early_stop is None else early_stop
        limits = {"tol": tol, "max_iter": max_iter}
        self.history: list[dict[str, float]] = []
        self.register_buffer("lam", torch.tensor(torch.nan, dtype=torch.float64))
        self._limits: dict[str, Any] = {k: v for k, v in limits.items() if v is not None}
        self._default_path = lams is None
        self._repeating = False
        self._best_coefficients: Tensor | None = None
        # Plain values only, so that a checkpoint opens with weights_only=True.
        settings = {"lams": self.lams, "num_lams": self.num_lams, "penalty": penalty}
        self.save_hyperparameters({**settings, "early_stop": self.early_stop, **limits})

    @property
    def best_epoch(self) -> int:
        """The row of `history` with the lowest validation error; of equals, the most fused."""
        return int(np.argmin(self._validation_errors()))

    def forward(self, x: Tensor) -> Tensor:
        return self.model(x)

    def setup(self, stage: str) -> None:
        if self.trainer.precision in ("16-true", "bf16-true"):
            raise InputError(
                f"precision={self.trainer.precision} would round the exact fit to three digits. "
                "Leave the trainer's precision out."
            )
        if self.model.A.dtype not in (torch.float32, torch.float64):
            raise InputError(f"An exact fit cannot be held in {self.model.A.dtype}. Use float64.")

    def configure_optimizers(self) -> torch.optim.Optimizer:
        moments = self._training_moments()
        build = partial(make_solver, self.penalty, moments, self.model.graph, **self._limits)
        solver = None if self.penalty == "tv" else build()  # the Newton step builds its own
        if self.lams is None:
            self.lams = _descending(lam_grid(solver or build(), self.num_lams))
        if solver is None:
            return _NewtonStep(self.model, moments, self.lams[0], **self._limits)
        return _SolverStep(self.model, solver, self.lams[0])

    def on_train_start(self) -> None:
        self._stop_if_finished()  # a resumed search may have nothing left to do

    def on_train_epoch_start(self) -> None:
        assert self.lams is not None
        self._repeating = len(self.history) == len(self.lams)
        lam = self.lams[len(self.history) - self._repeating]
        self.trainer.optimizers[0].param_groups[0]["lam"] = lam
        self.lam.fill_(lam)

    def training_step(self, batch: dict[str, Any]) -> Tensor:
        """`GraphLDS.loss` on the training period, from its statistics."""
        return _loss(self.model, Moments(**batch))

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: dict[str, Any], batch_idx: int) -> None:
        optimizer: Any = self.trainer.optimizers[0]
        lam, coef = float(self.lam), self.model.coefficients()
        variation = float(self.model.total_variation())
        penalty = lam * variation if self.penalty == "tv" else optimizer.penalty
        if not self._repeating:
            self.history.append({})
        self._record(
            lam=lam,
            train_mse=Moments(**batch).mse(coef),
            objective=float(self.training_step(batch)) + penalty,
            total_variation=variation,
            groups=self.model.graph.groups(coef)[0],
            kkt=float(optimizer.kkt),
        )

    def validation_step(self, batch: dict[str, Any]) -> None:
        coef = self.model.coefficients()
        error = Moments(**batch).mse(coef)
        if self.trainer.state.fn != TrainerFn.FITTING or self.trainer.sanity_checking:
            self._log(val_mse=error)
            return
        self._record(val_mse=error)
        if self.best_epoch == len(self.history) - 1:
            self._best_coefficients = coef

    def on_train_epoch_end(self) -> None:
        if not self.history or "val_mse" not in self.history[-1]:
            raise InputError("λ is selected by validation, so the trainer must run it every epoch.")
        self._stop_if_finished()

    def on_train_end(self) -> None:
        if self._best_coefficients is None:
            return
        self.model.set_coefficients(self._best_coefficients)
        self.lam.fill_(self.history[self.best_epoch]["lam"])
        if remark := self._end_of_path():
            warnings.warn(f"The best λ for {self.penalty} is {remark}", stacklevel=2)

    def test_step(self, batch: dict[str, Any]) -> None:
        self._log(test_mse=Moments(**batch).mse(self.model.coefficients()))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if "optimizer_states" in checkpoint:  # a checkpoint of weights alone cannot be resumed
            search = {"lams": self.lams, "history": self.history, "best": self._best_coefficients}
            checkpoint["search"] = search
        elif self.trainer.state.finished and self.history:  # the model holds the best fit
            checkpoint.update(epoch=self.best_epoch, global_step=self.best_epoch + 1)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # Testing the best checkpoint must not cut the history back to that epoch.
        if self._trainer is not None and self.trainer.state.fn != TrainerFn.FITTING:
            return
        if search := checkpoint.get("search"):
            self.lams, self.history = search["lams"], search["history"]
            self._best_coefficients = search["best"]

    def _training_moments(self) -> Moments:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, NetworkDataModule):
            raise InputError("GraphLDSModule trains on a NetworkDataModule: pass one to fit.")
        model = self.model
        has = (model.num_nodes, model.dim, model.lags, model.b is not None, model.input_dim)
        needs = (data.num_nodes, data.dim, data.lags, data.bias, 0)
        if has != needs:
            raise InputError(
                f"The model has (nodes, dim, lags, bias, input_dim) = {has}, but the data module "
                f"serves {needs}. Build the model with the data module's new_model()."
            )
        return data.moments("train")

    def _validation_errors(self) -> list[float]:
        return [row["val_mse"] for row in self.history]

    def _stop_if_finished(self) -> None:
        assert self.lams is not None
        turned = self.early_stop and self.history and has_turned(self._validation_errors())
        if turned or len(self.history) == len(self.lams):
            self.trainer.should_stop = True

    def _end_of_path(self) -> str | None:
        if len(self.history) < 2 or 0 < self.best_epoch < len(self.history) - 1:
            return None
        if self.best_epoch == 0 and self._default_path:
            return "at the upper end of the path: validation favours one model for all nodes."
        if self.best_epoch == 0:
            return "at the upper end of the path. Try larger values."
        if self._default_path and len(self.history) == len(self.lams or ()):
            return "at the lower end of the path: validation favours a separate model per node."
        return "at the lower end of the path. Try smaller values."

    def _record(self, **values: float) -> None:
        self.history[-1].update(values)
        self._log(**values)

    def _log(self, **values: float) -> None:
        exact = {name: torch.tensor(value, dtype=torch.float64) for name, value in values.items()}
        self.log_dict(exact, on_step=False, on_epoch=True, batch_size=1)


def _loss(model: GraphLDS, moments: Moments) -> Tensor:
    return moments.squared_error(model.coefficients()).sum() / (2 * model.num_nodes)


class _NewtonStep(ProximalTV):
    """One full Newton step on the loss of `moments`, which lands on the exact fit.

    It computes the gradient itself, because a trainer may clip or scale the closure's.
    """

    def __init__(self, model: GraphLDS, moments: Moments, lam: float, **limits: Any) -> None:
        super().__init__(model, lam, gram=moments.gram, **limits)
        self.model, self.moments = model, moments

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        self.param_groups[0]["lr"] = 1.0
        self.model.zero_grad()
        with torch.enable_grad(), torch.autocast(self.model.A.device.type, enabled=False):
            _loss(self.model, self.moments).backward()
            super().step()
        return loss


class _SolverStep(torch.optim.Optimizer):
    """The exact fit for a penalty other than total variation, as an optimizer's step."""

    def __init__(self, model: GraphLDS, solver: Any, lam: float) -> None:
        super().__init__(model.parameters(), {"lam": lam, "lr": 1.0})  # callbacks read lr
        self.model, self.solver = model, solver

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = None if closure is None else closure()
        lam = self.param_groups[0]["lam"]
        solution = self.solver.solve(lam)
        solution.check("raise")
        self.model.set_coefficients(solution.coef)
        self.kkt, self.penalty = solution.kkt, self.solver.penalty(solution.coef, lam)
        return loss


def _descending(lams: Any) -> list[float]:
    try:
        values = np.unique(np.asarray(lams, dtype=np.float64))
    except (TypeError, ValueError):
        values = np.array([])
    if not len(values) or not np.isfinite(values).all() or values[0] < 0:
        raise InputError(f"λ must be one or more finite numbers, 0 or more, not {lams!r}.")
    return values[::-1].tolist()
