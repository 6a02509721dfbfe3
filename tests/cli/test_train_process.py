"""What only another process can show: a kill, and an installed copy."""

import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tvlds.cli.train import main
from tvlds.training import GraphLDSModule

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the run is forked, to spare its imports")
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.usefixtures("no_pictures")
def test_a_killed_run_resumes_to_the_same_result(tmp_path, capsys):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    options = ["data.nodes=16", "model.num_lams=8", "regimes.replicates=2"]
    main([*options, f"output_dir={whole}"])

    def die_in_the_fifth_fit(module):
        if module.current_epoch == 4:
            signal.raise_signal(signal.SIGKILL)

    def run_until_killed():
        GraphLDSModule.on_validation_start = die_in_the_fifth_fit
        main([*options, f"output_dir={killed}"])

    process = multiprocessing.get_context("fork").Process(target=run_until_killed, daemon=True)
    process.start()
    process.join(120)
    assert process.exitcode == -signal.SIGKILL
    assert not (killed / "metrics.json").exists()

    capsys.readouterr()
    main([*options, f"output_dir={killed}"])
    assert "(resuming)" in capsys.readouterr().out
    assert sorted(os.listdir(killed)) == sorted(os.listdir(whole))
    for file in [*whole.glob("*.csv"), whole / "metrics.json", whole / "report.html"]:
        assert (killed / file.name).read_bytes() == file.read_bytes(), file.name
    events = EventAccumulator(str(killed / "tensorboard/model")).Reload()
    assert [each.step for each in events.Scalars("val_mse")] == list(range(8))


def test_the_wheel_has_the_program_its_configs_and_the_reports_assets(tmp_path):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
    site = tmp_path / "site"
    subprocess.run([*pip, "--no-build-isolation", "--no-compile", "-t", site, ROOT], check=True)
    for source, copy in (("configs", "tvlds/configs"), ("tvlds/report/assets",) * 2):
        files = [file for file in (ROOT / source).rglob("*") if file.is_file()]
        assert all((site / copy / file.relative_to(ROOT / source)).is_file() for file in files)

    shown = subprocess.run(
        [sys.executable, site / "bin/tvlds-train", "data=epa", "--cfg=all"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "kind: epa" in shown.stdout and str(site / "tvlds/configs") in shown.stdout
