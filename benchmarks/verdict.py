"""Whether "Target met" is true, on real chains that are replayed through the controller.

A NUTS run is a stretch of a posterior's long run, whose 400,000 draws give the truth.
"""

import argparse
import warnings
from collections import defaultdict

import long_runs
import metropolis_runs
import numpy as np
from common import print_table
from replay import replayed

import mcmc_tavc as mt

NUTS = [
    "linear",
    "logistic",
    "poisson",
    "robust",
    "uncentred_predictors",
    "eight_schools",
    "varying_intercepts",
    "binomial_groups",
    "normal_mixture",
    "autoregression",
    "growth_curve",
    "zero_inflated",
]
METROPOLIS = [
    "linear",
    "logistic",
    "poisson",
    "robust",
    "arch",
    "autoregression",
    "growth_curve",
    "zero_inflated",
    "poisson_mixture",
    "outlier_mixture",
]
STRETCH, STARTS_APART = 6000, 1000
ESS_COLUMNS = ["ess_mean", "ess_bulk", "ess_tail"]


def runs_of(name, sampler, most):
    if sampler == "metropolis":
        return metropolis_runs.load(name)[:most]
    draws = long_runs.load(name, sampler).draws
    # Runs seldom reach the cap, so stretches overlap. Each has a fresh start of its own.
    starts = range(0, draws.shape[1] - STRETCH + 1, STARTS_APART)
    return [draws[:, start : start + STRETCH] for start in starts[:most]]


def failing(draws, ess):
    """Mark the scalars that either table shows short of the target."""
    tables = [
        mt.summary(draws, estimator=name, kind="diagnostics") for name in ("multiscale", "geyer")
    ]
    short = [(t[ESS_COLUMNS] < ess).any(axis=1) | (t["r_hat"] > 1.01) for t in tables]
    return (short[0] | short[1] | ~tables[0]["reliable"]).to_numpy()


def first_holding(draws, ess):
    """Give the first of lengths 5% apart at which the checks hold."""
    length, suspect = 100, 0
    while length < draws.shape[1]:
        # One scalar that still fails settles it, at a small part of the cost.
        one = draws[:, :length, suspect]
        if mt.rhat(one) <= 1.01 and mt.ess(one, "tail") >= ess:
            if not (short := failing(draws[:, :length], ess)).any():
                return length
            suspect = short.argmax()
        length = int(np.ceil(1.05 * length))
    return draws.shape[1]


def score(draws, ess, truth, found):
    outcome = replayed(draws, mt.StopRule(ess=ess))
    found["stopped"].append(met := outcome.status.target_met)
    if not met:
        return
    kept = draws[:, : outcome.lengths[0]]
    found["contradicted"].append(failing(kept, ess).any())
    found["length"].append(outcome.lengths[0] / first_holding(draws, ess))
    lower, upper = mt.mean_ci(kept).T
    found["mean"].append(np.mean((lower <= truth["mean"]) & (truth["mean"] <= upper)))
    for prob in (0.05, 0.95):
        error = np.quantile(kept, prob, axis=(0, 1)) - truth[prob]
        found[prob].append(np.mean(abs(error) <= 1.96 * mt.mcse(kept, "quantile", prob)))
    # The hardest case for give_up is a cap that the run only just stays under.
    tight = replayed(kept, mt.StopRule(ess=ess, give_up=True))
    found["gave up"].append(tight.stopped_by == "gave_up")
    alone = replayed(draws, mt.StopRule(ess=ess), in_turn=True)
    if alone.stopped_by != "cap":
        found["missed"].append(not alone.status.target_met)
        found["in turn"].append(alone.lengths[0] / outcome.lengths[0])


def row(found):
    shares = [f"{np.mean(found[key]):.1%}" for key in ("mean", 0.05, 0.95)]
    return [
        f"{sum(found['stopped'])} of {len(found['stopped'])}",
        sum(found["contradicted"]),
        *shares,
        f"{np.median(found['length']):.2f}",
        sum(found["gave up"]),
        f"{np.mean(found['missed']):.1%}",
        f"{np.median(found['in turn']):.2f}",
    ]


HEADER = ["stopped", "contradicted", "mean", "5%", "95%", "length / needed", "gave up"]
HEADER += ["cores=1: missed", "length / parallel"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30, help="for each posterior, at most")
    parser.add_argument("--ess", type=float, nargs="+", default=[400, 1000])
    parser.add_argument("--samplers", nargs="+", default=["nutpie", "pymc", "metropolis"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", mt.TAVCWarning)
    for sampler in options.samplers:
        for ess in options.ess:
            rows, total = [], defaultdict(list)
            for name in METROPOLIS if sampler == "metropolis" else NUTS:
                long = long_runs.load(name).draws
                truth = {prob: np.quantile(long, prob, axis=(0, 1)) for prob in (0.05, 0.95)}
                truth["mean"], found = long.mean(axis=(0, 1)), defaultdict(list)
                for draws in runs_of(name, sampler, options.runs):
                    score(draws, ess, truth, found)
                rows.append([name, *row(found)])
                for key, values in found.items():
                    total[key] += values
            print_table(f"{sampler}, ess={ess:g}", ["", *HEADER], [*rows, ["all", *row(total)]])


if __name__ == "__main__":
    main()
