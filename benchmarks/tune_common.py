"""What the benchmarks of `tune` share: the paper's estimators, ablations, timing and tables."""

import time
from unittest.mock import patch

import numpy as np
import pandas as pd

import tvlds
from tvlds.design.moments import series_moments
from tvlds.estimators.fitting import make_solver
from tvlds.estimators.tuning.search import Search
from tvlds.studies.selection import select


def paper_estimates(methods, train, val, graph, lags=1, bias=False):
    """Coefficients chosen as in the paper; TV and Laplacian also refitted on both periods."""
    train, val = series_moments(train, lags, bias), series_moments(val, lags, bias)
    estimates = {}
    for method in methods:
        chosen = select(method, train, val, graph)
        estimates[method] = chosen.coef
        if method in ("tv", "laplacian"):
            solution = make_solver(method, train + val, graph).solve(chosen.lam)
            estimates[f"{method} refitted"] = solution.check().coef
    return estimates


def tuned(*arguments, **options):
    return tvlds.tune(*arguments, **options).model.coefficients().detach().numpy()


def only(*kinds):
    """A context in which `tune` has only these kinds of smoother."""
    return patch(
        "tvlds.estimators.tuning.estimator.Search", lambda *arguments: Search(*arguments, kinds)
    )


def equal_noise():
    """A context in which `tune` weighs all nodes equally."""
    return patch(
        "tvlds.estimators.tuning.regression.noise_weights", lambda sums: np.ones(len(sums.count))
    )


def timed(function, *arguments, **options):
    """The result, and the CPU seconds of all threads."""
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def parameter_error(coef, truth):
    """(1/m) Σ ‖Â − A‖², where any further lags and a bias count in full."""
    width = max(coef.shape[-1], truth.shape[-1])
    coef, truth = (np.pad(a, [(0, 0), (0, 0), (0, width - a.shape[-1])]) for a in (coef, truth))
    return float(np.square(coef - truth).sum() / len(coef))


def ratio_of_means(errors, reference):
    """mean(errors) / mean(reference) of paired samples, and its delta-method standard error."""
    errors, reference = np.asarray(errors), np.asarray(reference)
    ratio = errors.mean() / reference.mean()
    spread = np.std(errors - ratio * reference, ddof=1) / reference.mean()
    return ratio, spread / len(errors) ** 0.5


def cell(value, error, digits=3):
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def verdict(met):
    return "met" if met else "MISSED"


def show(title, rows):
    """Print a Markdown table."""
    frame = pd.DataFrame(rows).fillna("")
    print(f"\n{title}\n")
    for line in (frame.columns, ["---"] * frame.shape[1], *frame.to_numpy()):
        print("| " + " | ".join(map(str, line)) + " |", flush=True)
