import pandas as pd
import pytest

from tvlds.cli.train import main
from tvlds.studies.rates import measure


def test_identical_systems_are_learnt_at_the_predicted_rate(tmp_path):
    main(
        [
            "experiment=rates",
            f"output_dir={tmp_path}",
            "experiment.seeds=6",
            "experiment.grid.graph=[star]",
            "experiment.grid.jump=[0]",
            "experiment.grid.num_nodes=[4,64]",
            "experiment.grid.train=[32,512]",
            "experiment.settings.spacing=10",
            "experiment.settings.resolution=1000",
        ]
    )
    slopes = pd.read_csv(tmp_path / "slopes.csv", index_col="sweep")
    assert slopes["theoretical"].tolist() == pytest.approx([-1, -1], abs=0.35)
    assert slopes["ols"].tolist() == pytest.approx([0, -1], abs=0.25)
    assert slopes["rate"].tolist() == pytest.approx([-1, -0.8], abs=0.05)  # log² T / (m T)
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert len(summary) == 3 and (summary["least_slack"] > 1).all()  # the rate is an upper bound
    assert (tmp_path / "rates_jump_0.png").stat().st_size > 10_000


def test_only_the_two_sweeps_are_measured():
    held = {"num_nodes": 9, "train": 8}
    assert measure(16, 4, held) == []
    assert [row["sweep"] for row in measure(9, 8, held, spacing=10)] == ["num_nodes", "train"]
