"""The league's table against the peers' stored errors, and what each part of the model is worth."""

import json
from argparse import Namespace

import pandas as pd
from methods import forecaster
from protocol import evaluate, geometric_mean, load_cases, relative_scores

ABLATIONS = {
    "default": {},
    'season="auto"': {"season": "auto"},
    "no season": {"season": None},
    "no other nodes' values": {"without": ["network", "leading neighbours"]},
    "no adaptive average": {"without": ["recently best forecasts"]},
    "no leading neighbours": {"without": ["leading neighbours"]},
    "no node-wise coefficients": {"without": ["node-wise"]},
    "node-wise, but not tied": {"without": ["total variation"]},
    "no edges": {"graph": "none"},
    "a graph from likeness": {"graph": "likeness"},
    "no screening of faults and shifts": {"without": ["screening"]},
}


def table(options: Namespace) -> None:
    cases = load_cases(options.data, options.names)
    evaluate(forecaster(), next(iter(cases.values()))[:1])  # loads the compiled code
    ours = relative_scores(forecaster(), cases)
    shown = ours.rename(columns={"mse": "tvlds"})
    if (file := options.data / "peers.json").is_file():
        stored = json.loads(file.read_text())
        squared, absolute = (
            pd.DataFrame(
                {
                    case: {peer: scores[error] for peer, scores in stored[case].items()}
                    for case in cases
                }
            ).T.pipe(lambda frame: frame.div(frame["last"], axis=0))
            for error in ("mse", "mae")
        )
        shown = squared.drop(columns="last").assign(best=squared.min(axis=1)).join(shown)
        print("The peers' absolute errors:", geometric_mean(absolute).round(3).to_dict())
    totals = {"coverage": ours["coverage"].mean(), "seconds": ours["seconds"].sum()}
    shown.loc["mean"] = geometric_mean(shown).to_dict() | totals
    print(shown.round(3).to_string())
    print(f"Coverage from 85 to 95%: {ours['coverage'].between(0.85, 0.95).sum()} of {len(ours)}")


def ablation(options: Namespace) -> None:
    cases, default = load_cases(options.data, options.names), None
    for name, settings in ABLATIONS.items():
        errors = relative_scores(forecaster(**settings, batched=True), cases)["mse"]
        default = errors if default is None else default
        change = errors / default - 1
        print(
            f"{name:35} {geometric_mean(errors):.3f} {geometric_mean(1 + change) - 1:+.1%}"
            f"  most {change.idxmax()} {change.max():+.1%}"
            f"  least {change.idxmin()} {change.min():+.1%}",
            flush=True,
        )
