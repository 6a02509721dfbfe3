"""Running sums and profiles against plain loops."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from tvlds.design.running import CYCLE_DISCOUNT, Cycles, Profile, discounted_sum


@pytest.mark.parametrize("steps", [1, 24, 25, 700])
@pytest.mark.parametrize("gradients", [True, False])  # without them, a kernel does the work
def test_discounted_sums_are_those_of_a_linear_filter(steps, gradients, request):
    torch.set_grad_enabled(gradients)
    request.addfinalizer(lambda: torch.set_grad_enabled(True))
    x = np.random.default_rng(0).normal(size=(3, steps))
    expected = lfilter([1], [1, -0.97], x)
    np.testing.assert_allclose(discounted_sum(torch.tensor(x), 0.97), expected)
    for at in (torch.arange(0, steps, 7), torch.tensor([steps - 1])):
        np.testing.assert_allclose(
            discounted_sum(torch.tensor(x), 0.97, at), expected[:, at.numpy()]
        )


def test_a_profile_reads_only_earlier_steps_of_the_same_phase():
    rng = np.random.default_rng(1)
    phases, x, weight = np.delete(np.arange(41) % 5, 17), rng.normal(size=40), rng.random(40)
    mean, known = Profile(Cycles(phases, 40), torch.tensor(x), torch.tensor(weight)).before
    for step in range(40):
        same = np.flatnonzero(phases[:step] == phases[step])
        assert known[step] == bool(same.size)
        if same.size:
            weights = weight[same] * CYCLE_DISCOUNT ** np.arange(len(same))[::-1]
            assert mean[step] == pytest.approx(np.average(x[same], weights=weights))
