import io

import numpy as np
import pytest
import torch

from tvlds.design.transforms import Transform
from tvlds.errors import InputError


@pytest.fixture
def x():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(5, 40, 2)) * [1, 300] + rng.normal(size=(5, 1, 2)) * 10
    values[rng.random(values.shape) < 0.1] = np.nan
    return torch.from_numpy(values)


def test_nodes_are_centred_and_variables_share_one_scale(x):
    centred = x.numpy() - np.nanmean(x.numpy(), axis=1, keepdims=True)
    expected = centred / np.nanstd(centred, axis=(0, 1))
    np.testing.assert_allclose(Transform.fit(x)(x), expected, atol=1e-12)


@pytest.mark.parametrize("center", ["node", "global", "none"])
@pytest.mark.parametrize("log", [False, True])
def test_it_is_increasing_and_the_inverse_undoes_it(x, center, log):
    original = x.clone()
    transform = Transform.fit(x, center=center, log=log)
    torch.testing.assert_close(transform.inverse(transform(x)), original, equal_nan=True)
    assert ((transform(x + 0.1) > transform(x)) | x.isnan()).all()


def test_an_empty_node_takes_the_overall_mean_and_a_constant_is_not_blown_up(x):
    x[0] = torch.nan
    x[1:, :, 1] = 0.1
    transform = Transform.fit(x)
    assert transform.offset[0, 0] == pytest.approx(np.nanmean(x[..., 0].numpy()))
    assert transform.scale[1] == 1


def test_the_state_survives_a_safe_load_and_nodes_can_be_selected(x):
    transform, file = Transform.fit(x, log=True), io.BytesIO()
    torch.save(transform.state_dict(), file)
    loaded = Transform(**torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    nodes = torch.tensor([3, 1])
    torch.testing.assert_close(loaded.select(nodes)(x[nodes]), transform(x)[nodes], equal_nan=True)


def test_an_unknown_centring_is_refused(x):
    with pytest.raises(InputError, match="node, global, none"):
        Transform.fit(x, center="median")
