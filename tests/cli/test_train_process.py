"""What only another process can show: a kill, and an installed copy."""

import os
import subprocess
import sys
import time
from pathlib import Path

import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tvlds.cli.train import main

ROOT = Path(__file__).parents[2]


def test_a_killed_run_resumes_to_the_same_result(tmp_path, capsys):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    options = ["data.nodes=16", "model.num_lams=30", "regimes.replicates=5"]
    main([*options, f"output_dir={whole}"])

    command = [sys.executable, ROOT / "train.py", *options, f"output_dir={killed}"]
    checkpoint = killed / "unfinished/checkpoints/model/last.ckpt"
    with subprocess.Popen(command) as process:
        try:
            while not checkpoint.exists() or torch.load(checkpoint, weights_only=True)["epoch"] < 3:
                assert process.poll() is None
                time.sleep(0.02)
        finally:
            process.kill()
    assert not (killed / "metrics.json").exists()

    capsys.readouterr()
    main([*options, f"output_dir={killed}"])
    assert "(resuming)" in capsys.readouterr().out
    assert sorted(os.listdir(killed)) == sorted(os.listdir(whole))
    for file in [*whole.glob("*.csv"), whole / "metrics.json", whole / "report.html"]:
        assert (killed / file.name).read_bytes() == file.read_bytes(), file.name
    events = EventAccumulator(str(killed / "tensorboard/model")).Reload()
    assert [each.step for each in events.Scalars("val_mse")] == list(range(30))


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
