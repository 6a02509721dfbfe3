"""Train STID with one treatment of its node embeddings, and tune that on validation."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import torch
from basicts.models.STID import STID, STIDConfig
from cases import Case, Windows
from torch import Tensor
from torch.optim import Adam, Optimizer
from torch.optim.lr_scheduler import CosineAnnealingLR

import tvlds

UPDATES = {"short": 200, "long": 400}
BATCH, LEARNING_RATE, VALIDATIONS = 8, 1e-2, 20
WIDTH, EMBEDDING, LAYERS, MAX_PHASES = 16, 8, 2, 24

# A penalty is strength times a mean over nodes or edges, so one grid serves every network.
# Each grid runs from nearly free embeddings to nearly equal ones.
STRENGTHS = {
    "none": [0.0],
    "free": [0.0],
    "decay": [0.03, 0.15, 0.75, 3.75, 18.75],
    "laplacian": [0.03, 0.15, 0.75, 3.75, 18.75],
    "tv": [0.004, 0.01, 0.025, 0.0625, 0.156],
}


@dataclass(frozen=True)
class Trial:
    """A network with the weights of its best validation error."""

    model: STID
    strength: float
    validation_mse: float
    updates: int


def tune_and_test(case: Case, method: str) -> dict:
    """Try every strength, and score the best on the test period. Errors are in the data's units."""
    trials = [train(case, method, strength) for strength in STRENGTHS[method]]
    best = min(trials, key=lambda trial: trial.validation_mse)
    with torch.no_grad():
        test_mse = float(_mse(best.model, case.test))
    return {
        "strength": best.strength,
        "updates": best.updates,
        "fused": None if method == "none" else _fused_share(best.model, case),
        "validation_mse": [case.variance * trial.validation_mse for trial in trials],
        "test_mse": case.variance * test_mse,
        "last_value_mse": case.variance * float(case.test.mse(case.test.past[:, -1:])),
    }


def train(case: Case, method: str, strength: float) -> Trial:
    """All trials of a case start from the same weights and see the same batches."""
    model = _network(case, embeddings=method != "none")
    optimizers, updates = _optimizers(model, case, method, strength), UPDATES[case.length]
    schedules = [CosineAnnealingLR(optimizer, updates) for optimizer in optimizers]
    generator = torch.Generator().manual_seed(case.seed)
    batches = torch.randint(len(case.train), (updates, BATCH), generator=generator)
    best = Trial(model, strength, math.inf, 0)
    for update, batch in enumerate(batches, start=1):
        model.zero_grad()
        loss = _mse(model, case.train[batch])
        if method == "decay":
            loss = loss + strength * model.spatial_emb.square().sum(1).mean()
        elif method == "laplacian":
            loss = loss + strength * _differences(model, case).square().sum(1).mean()
        loss.backward()
        for optimizer, schedule in zip(optimizers, schedules, strict=True):
            optimizer.step()
            schedule.step()
        if update % (updates // VALIDATIONS) == 0:
            with torch.no_grad():
                error = float(_mse(model, case.validation))
            if error < best.validation_mse:
                best = Trial(copy.deepcopy(model), strength, error, update)
    return best


def _network(case: Case, embeddings: bool) -> STID:
    """The table starts at zero. Frozen there, it leaves a network of equal width without one."""
    torch.manual_seed(case.seed)
    _, lags, nodes = case.train.past.shape
    config = STIDConfig(
        input_len=lags,
        output_len=case.train.future.shape[1],
        num_features=nodes,
        input_hidden_size=WIDTH,
        num_layers=LAYERS,
        spatial_hidden_size=EMBEDDING,
        if_time_in_day=case.season > 0,
        num_time_in_day=min(case.season, MAX_PHASES),
        tid_hidden_size=EMBEDDING,
    )
    model = STID(config)
    torch.nn.init.zeros_(model.spatial_emb).requires_grad_(embeddings)
    return model


def _optimizers(model: STID, case: Case, method: str, strength: float) -> list[Optimizer]:
    """Every method steps the layers with torch's fused Adam, which is quickest at this size."""
    if method != "tv":
        return [Adam(model.parameters(), lr=LEARNING_RATE, fused=True)]
    layers = [each for each in model.parameters() if each is not model.spatial_emb]
    tied = {"params": [model.spatial_emb], "edge_index": case.edge_index}
    lam = strength / case.edge_index.shape[1]
    return [
        Adam(layers, lr=LEARNING_RATE, fused=True),
        tvlds.ProximalAdam([tied], lam=lam, lr=LEARNING_RATE),
    ]


def _mse(model: STID, windows: Windows) -> Tensor:
    return windows.mse(model(windows.past, windows.phase))


def _differences(model: STID, case: Case) -> Tensor:
    return model.spatial_emb[case.edge_index[0]] - model.spatial_emb[case.edge_index[1]]


def _fused_share(model: STID, case: Case) -> float:
    """The share of an edge's embedding coordinates that are equal at its two ends."""
    return float((_differences(model, case) == 0).float().mean())
