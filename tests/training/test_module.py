import logging

import cvxpy as cp
import lightning as L
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import tvlds
from tvlds.errors import InputError
from tvlds.training import GraphLDSModule, NetworkDataModule

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(many workers|LeafSpec|is not empty|logging interval)"
)
logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)

SPLIT = {"train": 30, "val": 30, "test": 20, "buffer": 5}


def network(**options):
    data = tvlds.simulate("path", 12, 95, **options)
    data.x[3, 10:14] = data.x[5, 50, 0] = torch.nan
    return data


def train(data, callbacks=(), ckpt_path=None, max_epochs=-1, settings=None, **options):
    module = GraphLDSModule(data.new_model(), **{"num_lams": 10, **options})
    trainer = L.Trainer(
        accelerator="cpu",
        max_epochs=max_epochs,
        callbacks=list(callbacks),
        enable_checkpointing=any(isinstance(each, ModelCheckpoint) for each in callbacks),
        enable_progress_bar=False,
        enable_model_summary=False,
        **{"logger": False, **(settings or {})},
    )
    trainer.fit(module, data, ckpt_path=ckpt_path)
    return module, trainer


def series_mse(model, series):
    return (model(series)[:, :-1] - series[:, model.lags :]).square().sum(-1).nanmean().item() / 2


def test_it_ends_with_the_exact_fit_that_is_best_on_validation():
    data = NetworkDataModule(network(), lags=2, bias=True, **SPLIT)
    module, trainer = train(data)
    lams = [row["lam"] for row in module.history]
    assert len(lams) == trainer.current_epoch == 10
    assert module.history[0]["groups"] == 1
    assert max(row["kkt"] for row in module.history) < 1e-6

    fits = [tvlds.fit(data.series("train"), data.graph, lam, lags=2, bias=True) for lam in lams]
    errors = [series_mse(fit.model, data.series("val")) for fit in fits]
    assert [row["val_mse"] for row in module.history] == pytest.approx(errors)
    best = fits[np.argmin(errors)]
    assert module.lam.item() == best.lam
    torch.testing.assert_close(module.model.coefficients(), best.model.coefficients())
    (tested,) = trainer.test(module, data, verbose=False)
    assert tested["test_mse"] == pytest.approx(series_mse(best.model, data.series("test")))


@pytest.mark.parametrize("penalty", ["tv", "laplacian"])
def test_an_epoch_reaches_the_objective_of_cvxpy(penalty):
    simulated = tvlds.simulate("path", 6, 95, dim=1)
    data = NetworkDataModule(simulated, center="none", scale=False, **SPLIT)
    module, _ = train(data, lams=0.3, penalty=penalty)
    x, a = simulated.x[:, 4:35, 0].numpy(), cp.Variable(6)
    loss = cp.sum_squares(x[:, 1:] - cp.diag(a) @ x[:, :-1]) / 12
    size = cp.norm1 if penalty == "tv" else cp.sum_squares
    optimum = cp.Problem(cp.Minimize(loss + 0.3 * size(cp.diff(a)))).solve(cp.CLARABEL)
    assert module.history[0]["objective"] == pytest.approx(optimum, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The best λ")
@pytest.mark.parametrize("period", ["val", "test"])
def test_later_periods_do_not_reach_the_transform_or_any_fit(period):
    data = NetworkDataModule(network(), lags=2, **SPLIT)
    changed = network()
    last_used = data.splits.train if period == "val" else data.splits.val
    changed.x[:, last_used.stop :] = 100 * changed.x[:, last_used.stop :].flip(0) + 7
    other = NetworkDataModule(changed, lags=2, **SPLIT)
    assert torch.equal(other.transform.offset, data.transform.offset)
    assert torch.equal(other.transform.scale, data.transform.scale)

    first, second = train(data)[0], train(other)[0]
    for key in ("lam", "train_mse", "objective", "total_variation"):
        assert [row[key] for row in first.history] == [row[key] for row in second.history]
    assert (first.history == second.history) == (period == "test")


def test_the_checkpoint_callback_keeps_the_same_best(tmp_path):
    data = NetworkDataModule(network(), **SPLIT)
    keeper = ModelCheckpoint(tmp_path, monitor="val_mse")
    module, trainer = train(data, [keeper])
    path = keeper.best_model_path
    loaded = GraphLDSModule.load_from_checkpoint(path, model=data.new_model(), weights_only=True)
    assert loaded.lam == module.lam and torch.equal(loaded.model.A, module.model.A)
    trainer.test(module, data, ckpt_path="best", verbose=False)
    assert len(module.history) == 10


@pytest.mark.filterwarnings("ignore:The best λ", "ignore:Be aware")
@pytest.mark.parametrize("penalty", ["tv", "group_lasso"])
@pytest.mark.parametrize("epochs", [3, 10])
def test_resuming_repeats_and_skips_nothing(tmp_path, epochs, penalty):
    data = NetworkDataModule(network(), **SPLIT)
    whole, _ = train(data, penalty=penalty)
    train(data, [ModelCheckpoint(tmp_path, "last")], max_epochs=epochs, penalty=penalty)
    resumed, _ = train(data, ckpt_path=tmp_path / "last.ckpt", penalty=penalty)
    assert [row["lam"] for row in resumed.history] == [row["lam"] for row in whole.history]
    # A step of ProximalTV has no memory; the other solvers lose a warm start, and no more.
    torch.testing.assert_close(
        resumed.model.A, whole.model.A, rtol=0, atol=1e-8 * (penalty != "tv")
    )


def test_stopping_early_finds_the_same_best():
    data = NetworkDataModule(tvlds.simulate("grid", 100, 60), train=8, val=30, test=1, buffer=0)
    whole, early = (train(data, num_lams=25, early_stop=stop)[0] for stop in (False, True))
    assert len(early.history) < len(whole.history) == 25
    assert early.lam == whole.lam


@pytest.mark.parametrize(("lams", "end"), [([1e-4, 1e-3], "upper"), ([0.02, 1e3], "lower")])
def test_a_best_value_at_an_end_of_the_path_is_reported(lams, end):
    with pytest.warns(UserWarning, match=f"{end} end of the path"):
        train(NetworkDataModule(network(jump=0.9), **SPLIT), lams=lams)


@pytest.mark.parametrize(
    "settings",
    [
        {"gradient_clip_val": 1e-3},
        {"gradient_clip_val": 1e-3, "gradient_clip_algorithm": "value"},
        {"accumulate_grad_batches": 4},
        {"precision": "bf16-mixed"},
        {"min_epochs": 4},
        {"min_steps": 4},
    ],
)
def test_trainer_settings_leave_the_exact_fit_alone(settings):
    data = NetworkDataModule(network(), **SPLIT)
    module, _ = train(data, lams=0.02, settings=settings)
    exact = tvlds.fit(data.series("train"), data.graph, 0.02)
    torch.testing.assert_close(module.model.A, exact.A, rtol=0, atol=1e-8)
    (row,) = module.history
    assert row["objective"] == pytest.approx(exact.objective) and row["kkt"] < 1e-6


def test_half_precision_is_refused_by_name():
    with pytest.raises(InputError, match="precision=bf16-true"):
        train(NetworkDataModule(network(), **SPLIT), settings={"precision": "bf16-true"})


def test_the_learning_rate_monitor_works_with_another_penalty(tmp_path):
    monitor, settings = LearningRateMonitor("epoch"), {"logger": CSVLogger(tmp_path)}
    data = NetworkDataModule(network(), **SPLIT)
    train(data, [monitor], settings=settings, lams=0.3, penalty="laplacian")
    assert list(monitor.lrs.values()) == [[1.0]]


def test_mistakes_are_explained():
    data = NetworkDataModule(network(), **SPLIT)
    with pytest.raises(InputError, match="0 or more"):
        GraphLDSModule(data.new_model(), lams=[1, -1])
    with pytest.raises(InputError, match="41 complete steps in a row"):
        data.moments("train", lags=40)
    trainer = L.Trainer(max_epochs=1, logger=False, enable_checkpointing=False)
    with pytest.raises(InputError, match="new_model"):
        trainer.fit(GraphLDSModule(data.new_model(lags=3)), data)
