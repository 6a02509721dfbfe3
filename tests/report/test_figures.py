import io

import numpy as np
import pytest

from tvlds.graph.topologies import chain, grid
from tvlds.report import coefficient_figure


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def test_each_panel_shows_its_coefficient_at_the_nodes():
    random = np.random.default_rng(0)
    coef, pos = random.normal(size=(6, 1, 3)), random.random((6, 2))
    figure = coefficient_figure(coef, chain(6), pos=pos, variables=["$^{$"], lags=2)
    assert list(panels(figure)) == ["$^{$ ← $^{$[t-1]", "$^{$ ← $^{$[t-2]", "$^{$ ← intercept"]
    for index, axes in enumerate(panels(figure).values()):
        np.testing.assert_array_equal(axes.collections[-1].get_array(), coef[:, 0, index])
        np.testing.assert_array_equal(axes.collections[-1].get_offsets(), pos)
    figure.savefig(io.BytesIO(), format="raw")


def test_of_many_coefficients_those_that_vary_are_shown():
    coef = np.zeros((5, 4, 4))
    coef[0, 3, 3] = 1
    figure = coefficient_figure(coef, chain(5))
    assert len(panels(figure)) == 12 and "x3 ← x3[t-1]" in panels(figure)
    assert "12 of 16" in figure.get_supxlabel()


def test_a_large_network_is_rasterised_and_says_so():
    row, column = np.divmod(np.arange(120 * 120), 120)
    coef = (row >= 60).astype(float)[:, None, None]
    figure = coefficient_figure(coef, grid(120, 120), pos=np.column_stack([column, row]))
    image = figure.axes[0].images[0].get_array()
    assert image[:20].max() == 0 and image[-20:].min() == 1 and not np.ma.is_masked(image)
    assert "14,400 nodes" in figure.get_supxlabel()


def test_a_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="nodes, dim, features"):
        coefficient_figure(np.zeros(5), chain(5))
