"""What PyTorch users expect of any optimizer."""

import copy
import io
import pickle

import numpy as np
import pytest
import torch
from neural_cases import Forecaster, fused, layer, statistics, train, two_regimes
from torch.nn.utils.parametrize import register_parametrization
from torch.optim import lr_scheduler
from torch.testing import assert_close

from tvlds import ProximalAdam, ProximalTV
from tvlds.errors import InputError

X = two_regimes(4)
pytestmark = pytest.mark.parametrize("kind", [ProximalTV, ProximalAdam])


def assert_identical(first, second):
    assert_close(first.state_dict(), second.state_dict(), rtol=0, atol=0)


def test_modules_parameters_and_groups_are_the_same_thing(kind):
    forms = [
        lambda model: model,
        lambda model: model.parameters(),
        lambda model: model.named_parameters(),
        lambda model: list(model.children()),
        lambda model: [{"params": each} for each in model.children()],
        lambda model: [{"params": each} for each in model.parameters()],
    ]
    models = [copy.deepcopy(Forecaster()) for _ in forms]
    for form, model in zip(forms, models, strict=True):
        train(kind(form(model), 0.01, lr=0.05), lambda model=model: model.loss(X), 3)
        assert_close(model.state_dict(), models[0].state_dict())
    assert fused(models[0].direct.A).any()


def test_each_group_has_its_own_lam_and_lr(kind):
    model = Forecaster()
    groups = [{"params": model.latent.A}, {"params": model.latent.b, "lam": 0}]
    optimizer = kind([*groups, {"params": model.encoder, "lr": 0.0}], lam=10.0, lr=0.05)
    optimizer.add_param_group({"params": model.direct.parameters(), "lam": [10.0, 0.0]})
    train(optimizer, lambda: model.loss(X), 3)
    assert fused(model.latent.A).all() and model.latent.A.any() and not fused(model.latent.b).any()
    assert fused(model.direct.A).double().mean((0, 1)).tolist() == [1, 0]
    assert_identical(model.encoder, Forecaster().encoder)


def test_a_scheduler_sets_the_step_of_the_prox_too(kind):
    scheduled, plain = layer(seed=1), layer(seed=1)
    optimizer = kind(scheduled, 0.5, lr=1.0)
    warm_up = lr_scheduler.LambdaLR(optimizer, lambda step: 0.02 * step)
    train(optimizer, lambda: scheduled.loss(X), 1, warm_up)
    assert_identical(scheduled, plain)
    train(optimizer, lambda: scheduled.loss(X), 1, warm_up)
    train(kind(plain, 0.5, lr=0.02), lambda: plain.loss(X), 1)
    assert_close(scheduled.A, plain.A)


def test_a_closure_that_accumulates_and_clips(kind):
    whole, parts = layer(), layer()
    first, second = kind(whole, 0.1, lr=0.02), kind(parts, 0.1, lr=0.02)

    def closure():
        second.zero_grad()
        for series in X:
            parts.loss(series).backward()
        return torch.nn.utils.clip_grad_norm_(parts.parameters(), 1.0)

    for _ in range(3):
        first.zero_grad()
        whole.loss(X).backward()
        norm = whole.A.grad.norm()
        whole.A.grad /= norm + 1e-6
        first.step()
        assert_close(second.step(closure), norm)
    assert norm > 1
    assert_close(parts.A, whole.A)


def test_a_resumed_run_is_identical(kind):
    def start():
        model = Forecaster().float()
        optimizer = kind(model, np.float64(0.002), lr=0.05)
        return model, optimizer, lr_scheduler.CosineAnnealingLR(optimizer, 12)

    def go_on(model, optimizer, scheduler):
        train(optimizer, lambda: model.loss(X.float()), 6, scheduler)

    original, resumed, file = start(), start(), io.BytesIO()
    go_on(*original)
    torch.save([part.state_dict() for part in original], file)
    file.seek(0)
    for part, state in zip(resumed, torch.load(file, weights_only=True), strict=True):
        part.load_state_dict(state)
    go_on(*original), go_on(*resumed)
    assert_identical(original[0], resumed[0])


def test_a_copy_of_model_and_optimizer_goes_on_alike(kind):
    model = layer()
    options = {"gram": statistics(X[0])[0]} if kind is ProximalTV else {}
    pair = model, kind(model, 0.1, lr=0.05, **options)
    train(pair[1], lambda: model.loss(X[0]), 2)
    for twin, optimizer in [copy.deepcopy(pair), pickle.loads(pickle.dumps(pair)), pair][::-1]:
        train(optimizer, lambda twin=twin: twin.loss(X[0]), 2)
        assert_identical(twin, model)


def test_mixed_precision_with_a_gradient_scaler(kind):
    model, x = Forecaster().float(), X.float()
    before = model.loss(x)
    optimizer, scaler = kind(model, 1e-3, lr=0.1), torch.amp.GradScaler("cpu", init_scale=2.0**24)
    for _ in range(20):
        optimizer.zero_grad()
        with torch.autocast("cpu", torch.float16):
            loss = model.loss(x)
        scaler.scale(loss).backward()
        scaler.step(optimizer)
        scaler.update()
    assert scaler.get_scale() < 2.0**24
    assert model.loss(x) < before and fused(model.direct.A).any()


def test_max_radius_holds_against_explosive_data(kind):
    x = 1.2 ** torch.arange(10.0).double()[:, None] * (1 + 0.01 * X[0, :, :10])
    free, bounded = layer(), layer()
    train(kind(free, 0.01, lr=0.1), lambda: free.loss(x), 30)
    train(kind(bounded, 0.01, lr=0.1, max_radius=0.98), lambda: bounded.loss(x), 30)
    assert free.spectral_radius().min() > 1
    assert_close(bounded.spectral_radius().max().item(), 0.98)


def test_a_refused_step_changes_nothing(kind):
    model = Forecaster()
    optimizer = kind(model, 0.1)
    model.loss(X).backward()
    optimizer.param_groups[0]["lam"] = -1.0
    with pytest.raises(InputError, match=r"lam is -1\.0"):
        optimizer.step()
    optimizer.param_groups[0]["lam"] = 0.1
    model.direct.A.grad[3, 0, 1] = torch.nan
    with pytest.raises(InputError, match=r"\[3, 0, 1\] is nan"):
        optimizer.step()
    assert_identical(model, Forecaster())


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (torch.nn.Linear(2, 2), {"lam": 0.1}, "found no GraphLDS"),
        (torch.nn.ReLU(), {"lam": 0.1}, "found no GraphLDS"),
        (register_parametrization(layer(), "A", torch.nn.Tanh()), {"lam": 0.1}, "parametrized"),
        (layer(), {"lam": -0.1}, "not negative"),
        (layer(), {"lam": torch.ones(3)}, "broadcast"),
        (layer(), {"lam": 0.1, "lr": -1}, "lr is -1"),
        (layer(), {"lam": 0.1, "max_radius": 0}, "max_radius is 0"),
    ],
)
def test_bad_arguments(kind, model, options, message):
    with pytest.raises(InputError, match=message):
        kind(model, **options)


def counterpart(kind):
    """The optimizer of torch.optim whose steps `kind` takes, and options that both have."""
    if kind is ProximalAdam:
        return torch.optim.AdamW, {"weight_decay": 0.1, "amsgrad": True, "maximize": True}
    return torch.optim.SGD, {"weight_decay": 0.1, "momentum": 0.8, "maximize": True}


def test_a_groups_options_are_followed_as_in_torch(kind):
    plain, options = counterpart(kind)
    own, other = Forecaster(), Forecaster()
    train(kind([{"params": own, **options}], 0.0, lr=0.02), lambda: -own.loss(X), 4)
    train(plain(other.parameters(), lr=0.02, **options), lambda: -other.loss(X), 4)
    assert_close(own.state_dict(), other.state_dict())


def test_a_group_with_another_optimizers_option_is_refused(kind):
    option = "momentum" if kind is ProximalAdam else "amsgrad"
    with pytest.raises(InputError, match=f"sets {option}"):
        kind([{"params": layer(), option: True}], 0.1)


@pytest.mark.parametrize("lam", [0.0, 0.05])
def test_a_run_of_torchs_optimizer_is_continued(kind, lam):
    (plain, options), first = counterpart(kind), Forecaster()
    begun = plain(first.parameters(), lr=0.02, **options)
    train(begun, lambda: -first.loss(X), 3)
    second = copy.deepcopy(first)
    resumed = kind(second, lam)
    resumed.load_state_dict(copy.deepcopy(begun.state_dict()))
    train(begun, lambda: -first.loss(X), 3)
    train(resumed, lambda: -second.loss(X), 3)
    if lam:
        assert fused(second.direct.A).any() and not fused(first.direct.A).any()
    else:
        assert_close(second.state_dict(), first.state_dict())


def test_the_flows_of_a_half_precision_model_are_loaded_in_full(kind):
    model = layer().bfloat16()
    optimizer, resumed = kind(model, 0.1, lr=0.05), kind(model, 0.1)
    train(optimizer, lambda: model.loss(X.bfloat16()), 2)
    resumed.load_state_dict(optimizer.state_dict())
    assert resumed.state[model.A]["flow"].equal(optimizer.state[model.A]["flow"])


def test_a_compiled_step_is_the_same_step(kind):
    models = layer(), layer()
    eager, compiled = (kind(model, 0.1, lr=0.05) for model in models)
    for model in models:
        model.loss(X).backward()
    eager.step()
    torch.compile(compiled.step, backend="eager")()
    assert_identical(*models)
