import copy
import importlib.util
import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf
from PIL import Image

from tvlds.cli.overrides import config_dir
from tvlds.cli.study import run_study
from tvlds.cli.train import main
from tvlds.errors import InputError
from tvlds.studies.curves import error_figures

SMALL = [
    "experiment=topology",
    "experiment.grid.graph=[erdos_renyi:0.5]",
    "experiment.grid.signal=[piecewise]",
    "experiment.grid.jump=[0.2,0.5]",
    "experiment.settings.num_nodes=9",
    "experiment.seeds=2",
    "experiment.shards=2",
]
QUICK = [*SMALL, "experiment.settings.methods=[ols]", "experiment.figures=null"]


def results(directory):
    return (directory / "results.csv").read_bytes()


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    directory = tmp_path_factory.mktemp("serial")
    main([*SMALL, f"output_dir={directory}"])
    return directory


@pytest.fixture(scope="module")
def composed():
    with initialize_config_dir(str(config_dir()), version_base="1.3"):
        return compose("config", QUICK, return_hydra_config=True)


@pytest.fixture
def quick(composed, tmp_path, monkeypatch):
    """Runs the QUICK study with further overrides. Composing takes longer than its cells do."""

    def run(*overrides):
        cfg = copy.deepcopy(composed)
        cfg.hydra.overrides.task = [*QUICK, *overrides]
        OmegaConf.set_struct(cfg, False)
        cfg.merge_with_dotlist([f"output_dir={tmp_path}", *(o.lstrip("+") for o in overrides)])
        monkeypatch.setattr(HydraConfig, "get", lambda: cfg.hydra)
        run_study(cfg)
        monkeypatch.undo()

    return run


def test_an_experiment_leaves_a_table_and_figures_drawn_from_it(serial, tmp_path):
    table = pd.read_csv(serial / "results.csv")
    assert list(table.columns[:5]) == ["graph", "signal", "jump", "seed", "method"]
    assert len(table) == 2 * 2 * 6 and table.notna().all(axis=None)
    record = json.loads((serial / "experiment.json").read_text())
    assert record["files"] == ["results.csv", "summary.csv", "piecewise.png"]
    error_figures(table, "jump")["piecewise"].savefig(tmp_path / "again.png")
    with Image.open(tmp_path / "again.png") as again, Image.open(serial / "piecewise.png") as first:
        assert again.tobytes() == first.tobytes()


@pytest.mark.parametrize("name", ["length", "nodes"])
def test_the_other_curves_run(name, tmp_path, monkeypatch):
    few = [
        "experiment.grid.graph=star",
        "experiment.seeds=1",
        "experiment.settings.methods=[pooled]",
    ]
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path: path.touch())
    main([f"experiment={name}", *few, "experiment.grid.signal=piecewise", f"output_dir={tmp_path}"])
    assert len(pd.read_csv(tmp_path / "results.csv")) == {"length": 7, "nodes": 5}[name]
    assert (tmp_path / "piecewise.png").is_file()


def test_the_pictures_of_the_signals(tmp_path):
    main(["experiment=signals", "experiment.grid.graph=[path,star]", f"output_dir={tmp_path}"])
    path = pd.read_csv(tmp_path / "results.csv").query("graph == 'path'")
    assert (
        path.groupby("signal").beta.diff().abs().groupby(path.signal).max().round(9).eq(0.4).all()
    )
    assert {file.name for file in tmp_path.glob("*.png")} == {"piecewise.png", "smooth.png"}


def test_a_sweep_finishes_what_one_shard_began(quick, tmp_path, capsys):
    quick("experiment.shard=0")
    assert not (tmp_path / "results.csv").exists()
    capsys.readouterr()
    main(["-m", *QUICK, f"output_dir={tmp_path}"])
    printed = capsys.readouterr().out
    assert "shard 1 of 2: 0 cells computed, 2 already done" in printed
    assert printed.count(": 2 cells computed") == 1 and printed.count("Wrote") == 1
    before = results(tmp_path)
    (tmp_path / "results.csv").unlink()
    quick()
    assert results(tmp_path) == before


def test_a_sweep_over_a_setting_keeps_every_table(tmp_path):
    main(["-m", *QUICK, "experiment.shards=1", "seed=0,5", f"output_dir={tmp_path}"])
    assert set(pd.read_csv(tmp_path / "seed=0" / "results.csv").seed) == {0, 1}
    assert set(pd.read_csv(tmp_path / "seed=5" / "results.csv").seed) == {5, 6}


def sweep(directory, *launcher):
    return ["-m", *SMALL, "experiment.figures=null", f"output_dir={directory}", *launcher]


def test_joblib_workers_give_the_same_bytes(serial, tmp_path):
    main(sweep(tmp_path, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"))
    assert results(tmp_path) == results(serial)


@pytest.mark.skipif(
    os.environ.get("TVLDS_TEST_RAY") != "1" or importlib.util.find_spec("ray") is None,
    reason="starts a Ray cluster; install the ray extra and set TVLDS_TEST_RAY=1",
)
def test_a_local_ray_cluster_gives_the_same_bytes(serial, tmp_path):
    # Without this file Ray asks the clouds' metadata services where it is, usage statistics or not.
    (tmp_path / "ray_bootstrap_config.yaml").write_text("provider: {type: local}")
    loopback_only = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
    cluster = "++hydra.launcher.ray.init={address:local,num_cpus:2,include_dashboard:false}"
    program = [sys.executable, "-c", "from tvlds.cli.train import main; main()"]
    subprocess.run(
        [*program, *sweep(tmp_path / "run", "hydra/launcher=ray", cluster)],
        env={**os.environ, **loopback_only, "HOME": str(tmp_path)},
        check=True,
    )
    assert results(tmp_path / "run") == results(serial)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.lags=2", "model.lags has no effect"),
        ("+experiment.omega=1", "experiment.settings.omega"),
        ("experiment.cell=tvlds.nothing", "does not name a function"),
        ("experiment.grid.graph=ring", "In the cell graph=ring"),
        ("experiment.settings.jump=0.1", "Set experiment.grid.jump"),
        ("experiment.seeds=0", "experiment.seeds is 0"),
    ],
)
def test_mistakes_end_in_one_message(quick, override, message):
    with pytest.raises(InputError, match=message):
        quick(override)


def test_a_folder_of_other_files_is_left_alone(quick, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="not an experiment's"):
        quick()
    assert results(tmp_path) == b"mine"
