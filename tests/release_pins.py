"""What users of a release have stored, and what those objects do.

`python tests/release_pins.py FOLDER`, with release 0.1.0 on the path, wrote tests/release/0.1.0.
Those files stand for users' own: never write them again. A later release adds a folder.
"""

import json
import pickle
import pkgutil
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import torch

import tvlds

SMALL = "data.nodes=4 data.dim=1 split.train=30 split.val=12 split.test=12 split.buffer=0"
QUIET = "regimes.replicates=0 forecast.steps=2 trainer.enable_progress_bar=false"
BRIEF = "model.epochs=1 model.steps_per_epoch=2 model.context=4"
MODELS = {
    "auto": "",
    "lds": "model.num_lams=3",
    "context": BRIEF,
    "hybrid": f"{BRIEF} model.hidden=2 model.lam=0.1",
    "network": f"{BRIEF} model.hidden=2",
}


def step(model, optimizer, x):
    def closure():
        optimizer.zero_grad()
        loss = model.loss(x)
        loss.backward()
        return loss

    optimizer.step(closure)
    return model.coefficients()


def bands(forecaster):
    return torch.tensor(forecaster.predict(steps=2)[["mean", "lower", "upper"]].to_numpy())


USES = {
    "GraphLDS": lambda layer, x: layer.forecast(x, 2, torch.ones(4, 41, 1)),
    "ContextLDS": lambda layer, x: layer(x, 2),
    "Hybrid": lambda layer, x: layer.forecast(x, 2),
    "ProximalAdam": lambda pair, x: step(*pair, x),
    "ProximalTV": lambda pair, x: step(*pair, x),
    "Fit": lambda fit, x: fit.model(x),
    "Path": lambda path, x: path.select(x).A,
    "TunedFit": lambda fit, x: fit.model(x),
    "Moments": lambda sums, x: tvlds.fit(sums, [[0, 1, 2], [1, 2, 3]], 0.1, lags=2).A,
    "Transform": lambda transform, x: transform(x),
    "Forecaster": lambda forecaster, x: torch.cat([bands(forecaster), bands(forecaster.update())]),
}


def objects(data):
    from tvlds.data.transforms import Transform

    from tvlds.forecasting import Forecaster, Recipe
    from tvlds.hybrid import Hybrid

    x, edges = data.x, data.edge_index

    def fit(**options):
        return tvlds.fit(x, edges, 0.1, lags=2, **options)

    def trained(optimizer, **options):
        model = fit(bias=True).model
        pair = model, optimizer(model, 0.05, **options)
        step(*pair, x)
        return pair

    hybrid = Hybrid(fit().model, 3, 2, 1).double()
    torch.nn.init.normal_(hybrid.network.decoder.weight)
    return {
        "GraphLDS": fit(bias=True, inputs=torch.randn(4, 40, 1)).model,
        "ContextLDS": tvlds.ContextLDS(4, 2, edges, lags=2, bias=True, max_radius=0.9).double(),
        "Hybrid": hybrid,
        "ProximalAdam": trained(tvlds.ProximalAdam, lr=0.01),
        "ProximalTV": trained(tvlds.ProximalTV, lr=0.01),
        "Fit": fit(),
        "Path": tvlds.fit_path(x, edges, num_lams=3),
        "TunedFit": tvlds.tune(x, edges),
        "Moments": tvlds.accumulate([x], lags=2),
        "Transform": Transform.fit(x, log=True),
        "Forecaster": Forecaster.from_fit(
            fit().model, data, Recipe(0.1), fitted=slice(30), calibration=slice(30, 40)
        ),
    }


def public_names(root):
    """The dotted names in the manual, the notebooks and the configs, and those in any __all__."""
    patterns = "README.md", "docs/*.md", "notebooks/*.ipynb", "configs/**/*.yaml"
    text = "\n".join(path.read_text() for pattern in patterns for path in root.glob(pattern))
    names = set(re.findall(r"\btvlds(?:\.[A-Za-z_]\w*)+", text))
    for module, imported in re.findall(r"from (tvlds[\w.]*) import ([\w, ]+)", text):
        names |= {f"{module}.{name.strip()}" for name in imported.split(",")}
    packages = [each.name for each in pkgutil.walk_packages(tvlds.__path__, "tvlds.") if each.ispkg]
    for package in ["tvlds", *packages]:
        names |= {f"{package}.{name}" for name in getattr(import_module(package), "__all__", ())}
    return sorted(names)


def freeze(folder):
    from tvlds.cli.train import main

    torch.manual_seed(0)
    folder.mkdir(parents=True)
    (folder / "names.txt").write_text(
        "\n".join(public_names(Path(tvlds.__file__).parents[1])) + "\n"
    )
    data = tvlds.simulate("path", 4, 40)
    expected = {"x": data.x}
    for name, value in objects(data).items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
        expected[name] = USES[name](value, data.x).detach()
    torch.save(expected, folder / "expected.pt")
    for model, overrides in MODELS.items():
        with tempfile.TemporaryDirectory() as run:
            main([f"output_dir={run}", f"model={model}", *f"{SMALL} {QUIET} {overrides}".split()])
            (folder / model).mkdir()
            config = Path(run, "config.yaml").read_text().replace(run, f"runs/{model}")
            (folder / model / "config.yaml").write_text(config)
            metrics = json.loads(Path(run, "metrics.json").read_text())
            kept = {"keys": list(metrics), "test_mse": metrics["test_mse"]}
            kept["files"] = sorted(path.name for path in Path(run).glob("[!.]*"))
            (folder / model / "outputs.json").write_text(json.dumps(kept, indent=1) + "\n")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
