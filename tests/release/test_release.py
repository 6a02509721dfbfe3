"""Programs and files from release 0.1.0 keep working. tests/release_pins.py made the files."""

import json
import pickle
import warnings
from importlib import import_module
from pathlib import Path

import pytest
import torch
from release_pins import MODELS, USES

from tvlds.cli.train import main

RELEASE = Path(__file__).parent / "0.1.0"


def test_every_public_name_imports_from_its_old_place():
    def imports(name):
        module, _, attribute = name.rpartition(".")
        try:
            return hasattr(import_module(module), attribute) or bool(import_module(name))
        except ImportError:
            return False

    names = (RELEASE / "names.txt").read_text().split()
    assert len(names) > 80
    assert [name for name in names if not imports(name)] == []


@pytest.mark.parametrize("name", USES)
def test_a_pickled_object_does_what_it_did(name):
    expected = torch.load(RELEASE / "expected.pt", weights_only=True)
    stored = pickle.loads((RELEASE / f"{name}.pickle").read_bytes())
    with warnings.catch_warnings(action="ignore"):
        result = USES[name](stored, expected["x"])
    torch.testing.assert_close(result, expected[name], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_a_saved_config_runs_again(model, tmp_path, no_pictures):
    main(["--config-path", str(RELEASE / model), f"output_dir={tmp_path}"])
    before = json.loads((RELEASE / model / "outputs.json").read_text())
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert {path.name for path in tmp_path.iterdir()} >= set(before["files"])
    assert set(metrics) >= set(before["keys"])
    assert set(metrics["test_mse"]) >= set(before["test_mse"])
    # model=auto stands for the best forecaster of the day, so only its error may change.
    for method in set(before["test_mse"]) - {"auto"}:
        assert metrics["test_mse"][method] == pytest.approx(before["test_mse"][method], rel=1e-4)
