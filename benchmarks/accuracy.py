"""Error and coverage of every estimator against ArviZ's, on chains other than NUTS's."""

import argparse
import warnings

import arviz as az
import numpy as np
import pandas as pd
from common import as_dataset, coverage, geometric_mean, log_error, print_table
from kinds import HELD_OUT, TUNING

import mcmc_tavc as mt
from mcmc_tavc.estimators.estimator import ESTIMATORS

SIZES = [(4, 1000), (4, 10_000), (4, 250), (1, 2000)]
HALVES = {"tuning": TUNING, "held out": HELD_OUT}


def score_mean(kind, draws, estimators):
    truth, total = kind.truth, draws.shape[0] * draws.shape[1]
    mcse = az.mcse(as_dataset(draws))["x"].values
    normal = draws.mean(axis=(0, 1))[:, None] + np.outer(mcse, [-1.96, 1.96])
    yield "ArviZ", log_error(total * mcse**2, truth.tavc), coverage(normal, truth.mean)
    for name in estimators:
        error = log_error(mt.tavc(draws, name), truth.tavc)
        yield name, error, coverage(mt.mean_ci(draws, estimator=name), truth.mean)


def score_others(draws):
    """Score the MCSE of sd and quantiles against the spread of those figures over the runs."""
    quantities = {"sd": ({"method": "sd"}, draws.std(axis=(0, 1), ddof=1))}
    if len(np.unique(draws[:, :, 0])) > 2:
        for prob in (0.05, 0.5, 0.95):
            options = {"method": "quantile", "prob": prob}
            quantities[f"{prob:.0%} quantile"] = options, np.quantile(draws, prob, axis=(0, 1))
    for name, (options, values) in quantities.items():
        for who, module in (("ours", mt), ("ArviZ", az)):
            mcse = module.mcse(as_dataset(draws), **options)["x"].values
            mcse = np.where(mcse > 0, mcse, np.nan)
            yield name, who, np.nanmean(mcse) / values.std(), log_error(mcse, values.std())


def report_size(size, scores):
    error, covered = (
        scores.pivot(index=["half", "kind"], columns="estimator", values=v)
        for v in ("error", "coverage")
    )
    ratio = error.div(error["ArviZ"], axis=0)
    rows = [
        [name]
        + [f"{geometric_mean(ratio.loc[half, name]):.2f}" for half in HALVES]
        + [f"{covered.loc[half, name].mean():.1%}" for half in HALVES]
        + [f"{covered[name].min():.1%}"]
        for name in scores.estimator.unique()
    ]
    header = [
        "estimator",
        *(f"{what}, {h}" for what in ("error", "coverage") for h in HALVES),
        "lowest",
    ]
    print_table(f"{size}: error relative to ArviZ's, and coverage of 95% intervals", header, rows)
    ours, theirs = "multiscale", "ArviZ"
    too_wrong = error[ours] > 1.2 * error[theirs] + 0.05
    too_narrow = covered[ours] < np.minimum(covered[theirs], 0.95) - 0.02
    rows = [
        [
            *key[::-1],
            *(f"{error.loc[key, name]:.3f}" for name in (ours, theirs)),
            *(f"{covered.loc[key, name]:.1%}" for name in (ours, theirs)),
            "ERROR " * int(too_wrong[key]) + "COVERAGE" * int(too_narrow[key]),
        ]
        for key in error.index
    ]
    header = ["kind", "half", "error", "ArviZ's", "coverage", "ArviZ's", "limit passed"]
    print_table(f"{size}: each kind", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="of each kind; a quarter if long")
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=ESTIMATORS)
    parser.add_argument("--quantiles", action="store_true", help="score their MCSE, and the sd's")
    options = parser.parse_args()
    runs, estimators = options.runs, dict.fromkeys(["multiscale", *options.estimators])
    warnings.simplefilter("ignore", mt.TAVCWarning)
    if hasattr(az, "Numba"):  # ArviZ 0.23's Numba path for the sd fails on NumPy 2.4.
        az.Numba.disable_numba()
    others = []
    for chains, length in SIZES:
        scores = []
        for half, kinds in HALVES.items():
            for kind in kinds:
                draws = kind.runs(runs // 4 if length > 2000 else runs, chains, length)
                scores += [
                    (half, kind.name, *score) for score in score_mean(kind, draws, estimators)
                ]
                if (chains, length) == SIZES[0] and options.quantiles:
                    others += score_others(draws)
        columns = ["half", "kind", "estimator", "error", "coverage"]
        report_size(f"{chains} × {length:,}", pd.DataFrame(scores, columns=columns))
    if others:
        report_others(others)


def report_others(others):
    frame = pd.DataFrame(others, columns=["quantity", "who", "ratio", "error"])
    rows = [
        [
            *key,
            *(
                f"{v:.3f}"
                for v in (geometric_mean(g.ratio), g.ratio.min(), geometric_mean(g.error))
            ),
        ]
        for key, g in frame.groupby(["quantity", "who"], sort=False)
    ]
    header = ["quantity", "estimator", "MCSE / truth", "lowest kind", "error"]
    print_table("4 × 1,000: MCSE of other quantities", header, rows)


if __name__ == "__main__":
    main()
