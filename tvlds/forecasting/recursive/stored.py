"""The keys that a recursive model adds to the model file; see docs/forecasting.md."""

from __future__ import annotations

from typing import Any

import torch

from tvlds.design.moments import Moments
from tvlds.design.regressors import Regressors
from tvlds.design.transforms import Transform
from tvlds.forecasting.intervals import NORMAL_SCORES, Calibration
from tvlds.forecasting.plain import Stored
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.recursive.engine import Engine, linear_parts
from tvlds.forecasting.recursive.filtering import Systems
from tvlds.graph import Graph
from tvlds.model import GraphLDS

_MOMENTS = "gram", "cross", "energy", "count"


def pack(model: GraphLDS, recipe: Recipe, engine: Engine, moments: Moments) -> dict[str, Any]:
    return {
        "coefficients": model.coefficients(),
        "lags": model.lags,
        "bias": model.b is not None,
        "recipe": {"lam": recipe.lam, "penalty": recipe.penalty, "settings": recipe.settings},
        "network": None if engine.network is None else engine.network.state(),
        "transform": engine.transform.state_dict(),
        "noise": engine.systems.noise,
        "level": engine.systems.mean,
        "spread": engine.systems.spread,
        "quantiles": engine.calibration.quantiles,
        "calibration_count": engine.calibration.count,
        "memory": engine.memory,
        "moments": dict(zip(_MOMENTS, moments.tensors(), strict=True)),
    }


def unpack(stored: Stored, graph: Graph, dim: int) -> tuple[GraphLDS, Recipe, Engine, Moments]:
    nodes, lags, bias = graph.num_nodes, stored["lags"], stored["bias"]
    coef = stored.array("coefficients", nodes, dim, -1)
    features = coef.shape[-1]
    if lags > features or Regressors.autoregressive(dim, lags, bias).width != features:
        raise ValueError(f"{features} coefficients per row do not fit lags={lags}")
    model = GraphLDS(nodes, dim, graph, lags=lags, bias=bias)
    model.to(stored["coefficients"].dtype).set_coefficients(coef)

    units = Stored(stored["transform"])
    units.array("offset", nodes, dim)
    units.array("scale", dim)
    if "node_scale" in units:
        units.array("node_scale", nodes, dim)
    prior = stored.array("level", nodes, dim), stored.array("spread", nodes, dim)
    systems = Systems(*linear_parts(model), stored.array("noise", nodes, dim, dim), *prior)
    quantiles = stored.array("quantiles", -1, dim, len(NORMAL_SCORES))
    calibration = Calibration(quantiles, stored.array("calibration_count", dim))
    neural = None
    if stored["network"] is not None:
        from tvlds.hybrid import Hybrid  # PyG takes seconds to import

        neural = Hybrid.from_state(stored["network"], model).eval()
    engine = Engine(systems, Transform(**units), calibration, int(stored["memory"]), neural)

    shapes = (features, features), (dim, features), (dim,), ()
    gram, cross, energy, count = (
        torch.from_numpy(Stored(stored["moments"]).array(name, nodes, *shape))
        for name, shape in zip(_MOMENTS, shapes, strict=True)
    )
    moments = Moments(gram, cross, energy, count, layout=(model.lags, bool(bias)))
    return model, Recipe(**stored["recipe"]), engine, moments
