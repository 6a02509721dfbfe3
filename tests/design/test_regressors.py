import json
from dataclasses import dataclass

import pytest
import torch

from tvlds.design.moments import series_moments, transition_moments
from tvlds.design.regressors import Inputs, Intercept, Lags, Regressors, Term
from tvlds.errors import InputError


@dataclass(frozen=True)
class Harmonics(Term, kind="harmonics of the tests"):
    periods: tuple[int, ...]

    def names(self, variables):
        return [f"{wave}({period})" for period in self.periods for wave in ("sin", "cos")]


def test_each_column_holds_what_its_name_says():
    x, inputs = torch.randn(3, 9, 2).double(), torch.randn(3, 9, 1).double()
    regressors = Regressors.autoregressive(2, lags=2, bias=True, inputs=1)
    z = regressors.columns(x, inputs)
    named = dict(zip(regressors.names("ab"), z[:, -1].T, strict=True))
    assert named["b[t-1]"].equal(x[:, -1, 1]) and named["a[t-2]"].equal(x[:, -2, 0])
    assert named["input 1"].equal(inputs[:, -1, 0]) and (named["intercept"] == 1).all()
    compiled = series_moments(x, 2, True, inputs)
    torch.testing.assert_close(compiled.gram, transition_moments(z[:, :-1], x[:, 2:]).gram)
    assert compiled.regressors(2, True) == regressors


def test_a_new_term_is_named_placed_and_stored():
    regressors = Regressors((Lags(1), Harmonics((7, 24)), Intercept()), dim=2)
    assert regressors.width == 7 and regressors.slice_of(Inputs) == slice(0, 0)
    assert regressors.names("ab")[regressors.slice_of(Harmonics)][2] == "sin(24)"
    assert Regressors.from_state(json.loads(json.dumps(regressors.state()))) == regressors


def test_an_unknown_term_asks_for_an_upgrade():
    with pytest.raises(InputError, match="Upgrade"):
        Term.from_state({"kind": "from the future"})
