"""`tvlds.train`, and its agreement with the command line."""

import json
import tempfile
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch_geometric.data import Data

import tvlds
from tvlds.cli.train import main
from tvlds.errors import InputError
from tvlds.pipeline import SplitSettings
from tvlds.training import GraphLDSModule, HybridFitter, PathFitter

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_pictures"),
]
QUICK = {"model": PathFitter(num_lams=4), "regimes": {"replicates": 0}}
QUICK_FLAGS = ["model=lds", "model.num_lams=4", "regimes.replicates=0"]


@pytest.fixture(scope="module")
def frame():
    sample = tvlds.sample_data()
    return sample[sample.station.str.endswith(("01", "02", "03")) & (sample.date < "2024-04")]


@pytest.fixture(scope="module")
def run(frame):
    return tvlds.train(frame.rename(columns={"pm10": "<b>pm10"}), 3, **QUICK)


def files(folder):
    names = (file.relative_to(folder) for file in folder.rglob("*"))
    return {name for name in names if "tfevents" not in name.name}


def test_python_and_the_command_line_write_the_same_run(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("${pm10}.csv", index=False)
    run = tvlds.train("${pm10}.csv", 3, end="2024-03-20", **QUICK)
    assert run.save("python").is_file()
    flags = ["data=table", r"data.path='\${pm10}.csv'", "data.end=2024-03-20", "forecast.steps=3"]
    main([*flags, *QUICK_FLAGS, "output_dir=shell"])
    main(["--config-path=python", "output_dir=again"])
    python = tmp_path / "python"
    assert json.loads((python / "metrics.json").read_bytes()) == run.metrics
    for other in (tmp_path / "shell", tmp_path / "again"):
        assert files(other) == files(python)
        for file in [*python.glob("*.csv"), python / "metrics.json", python / "report.html"]:
            assert (other / file.name).read_bytes() == file.read_bytes(), file.name
    assert len(EventAccumulator("python/tensorboard/model").Reload().Scalars("val_mse")) == 4
    pd.testing.assert_frame_equal(run.forecast, tvlds.load("python").predict(steps=3))


def test_it_leaves_no_file_prints_nothing_and_warns_of_its_notes(
    frame, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    state = torch.get_rng_state()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = tvlds.train(frame, transform={"log": True}, **QUICK)
    assert not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")
    assert torch.equal(torch.get_rng_state(), state)
    (warning,) = (each for each in caught if "logarithms" in str(each.message))
    assert warning.filename == __file__ and str(warning.message) in run.notes


def test_saving_replaces_an_earlier_run_only_when_asked(run, tmp_path):
    run.save(tmp_path)
    with pytest.raises(InputError, match="another folder, or add overwrite"):
        run.save(tmp_path)
    run.save(tmp_path, overwrite=True)
    assert (tmp_path / "checkpoints/model/best.ckpt").is_file()


def test_the_display_has_the_scores_and_keeps_names_as_text(run):
    error = f"{run.metrics['test_mse']['pooled']:#.5g}"
    assert error in repr(run) and error in run._repr_html_()
    assert "&lt;b&gt;pm10" in run._repr_html_() and "<b>" not in run._repr_html_()


def test_an_interrupted_call_resumes_in_its_output_dir(frame, tmp_path, monkeypatch):
    whole, epochs = tvlds.train(frame, **QUICK), []

    def count_and_stop_once(module):
        epochs.append(module.current_epoch)
        if epochs == [0, 1]:
            raise KeyboardInterrupt

    monkeypatch.setattr(GraphLDSModule, "on_validation_start", count_and_stop_once)
    with pytest.raises(KeyboardInterrupt):
        tvlds.train(frame, output_dir=tmp_path, **QUICK)
    assert tvlds.train(frame, output_dir=tmp_path, **QUICK).metrics == whole.metrics
    assert epochs == [0, 1, 1, 2, 3] and (tmp_path / "report.html").is_file()


def test_a_plain_pyg_data_gets_numbered_labels():
    simulated = tvlds.simulate("path", 4, 60, dim=1)
    run = tvlds.train(Data(simulated.x.float(), simulated.edge_index), np.int64(1), **QUICK)
    assert list(run.forecast.node) == list("0123") and set(run.forecast.time) == {60}


def test_the_trainer_limits_the_hybrid_and_leaves_its_rival_alone(frame):
    hybrid = HybridFitter(context=2, hidden=2, steps_per_epoch=1, lam=0.1)
    trainer = {"max_epochs": 1, "gradient_clip_val": 1e-3}
    options = {"steps": 1, "regimes": {"replicates": 0}}
    fits = tvlds.train(frame, model=hybrid, trainer=trainer, **options).metrics["fits"]
    assert fits["hybrid"]["epochs"] == 1
    assert fits["tv"] == tvlds.train(frame, model="lds", **options).metrics["fits"]["tv"]


def test_settings_of_gradient_steps_are_ignored_by_name_in_an_exact_fit(frame, run):
    other = tvlds.train(frame, 3, trainer={"precision": "bf16-true", "min_epochs": 6}, **QUICK)
    assert other.metrics["test_mse"] == run.metrics["test_mse"]
    assert any("trainer.precision" in note for note in other.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 7, "stpes": 7}, "Did you mean steps?"),
        ({"station": "places.csv"}, "Did you mean stations?"),
        ({"steps": 0}, "forecast.steps must be a whole number"),
        ({"level": 90}, "between 0 and 1"),
        ({"model": "LDS"}, "model must be one of auto"),
        ({"model": "network", "lags": 2}, "no setting lags"),
        ({"lags": 1.5}, "model.lags must be"),
        ({"split": {"tset": 10}}, "Did you mean split.test?"),
        ({"split": 0.2}, "must be a dict"),
        ({"transform": {"log": "yes"}}, "true or false"),
        ({"transform": SplitSettings()}, "TransformSettings"),
        ({"trainer": {"max_epoch": 3}}, "trainer.max_epochs?"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_mistake_is_refused_before_the_data_is_read(options, message):
    with pytest.raises(InputError) as refusal:
        tvlds.train("absent.csv", **options)
    assert message in str(refusal.value)


def test_reader_keywords_are_refused_for_data_that_is_read_already():
    with pytest.raises(InputError, match="Pass it to read_table"):
        tvlds.train(tvlds.simulate(), stations="places.csv")
