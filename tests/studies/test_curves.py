import itertools

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tvlds.errors import InputError
from tvlds.studies.curves import error_figures


@pytest.fixture
def table():
    rows = itertools.product(["path", "knn:3"], ["smooth"], [1, 2], [0.1, 0.2], [0, 1], ["tv"])
    frame = pd.DataFrame(rows, columns=["graph", "signal", "omega", "jump", "seed", "method"])
    error = frame.omega * frame.jump * (1 + 2 * frame.seed)
    return frame.assign(
        parameter_mse=error, prediction_mse=2 + error, spectral_radius=6 * frame.jump
    )


def test_only_seeds_are_averaged(table):
    drawn = error_figures(table, "jump")
    assert list(drawn) == ["summary", "smooth,omega=1", "smooth,omega=2"]
    summary = drawn["summary"].query("metric == 'parameter_mse'")
    assert_allclose(summary["mean"], 2 * summary.omega * summary.jump)
    assert_allclose(summary.margin, 1.96 * summary.omega * summary.jump)
    curve, unstable = drawn["smooth,omega=2"].axes[0].lines
    assert_allclose(curve.get_xydata(), [[0.1, 0.4], [0.2, 0.8]])
    assert list(unstable.get_xdata()) == [0.2]


def test_the_horizontal_axis_must_be_in_the_grid(table):
    with pytest.raises(InputError, match="axes are graph, signal, omega, jump"):
        error_figures(table, "train")
