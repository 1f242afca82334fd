"""Whether resumed chains are as efficient as the first part, and still cover the truth."""

import logging
import warnings
from functools import partial

import numpy as np
import pymc as pm
from common import geometric_mean, print_table
from posteriors import POSTERIORS

import mcmc_tavc as mt

MODELS = [
    "linear",
    "logistic",
    "uncentred_predictors",
    "eight_schools",
    "varying_intercepts",
    "normal_mixture",
    "growth_curve",
]
DRAWS = 1500
QUIET = {"chains": 4, "cores": 1, "quiet": True, "progressbar": False}
SHAPES = np.linspace(2, 20, 400)


def efficiency(name, sampler):
    """Give the ESS per gradient of the new draws over that of the old, and the tuning draws."""
    options, tuning = {"model": POSTERIORS[name].model(), "random_seed": 1, **QUIET}, []
    first = pm.sample(DRAWS, nuts_sampler=sampler, compute_convergence_checks=False, **options)
    idata = mt.sample(
        DRAWS, resume=first, callback=lambda trace, draw: tuning.append(draw.tuning), **options
    )
    old, new = (
        geometric_mean(mt.summary(idata, coords={"draw": part})[["ess_bulk", "ess_tail"]].values)
        / idata.sample_stats["n_steps"].sel(draw=part).values.sum()
        for part in (slice(DRAWS - 1), slice(DRAWS, None))
    )
    return f"{new / old:.2f}" + f", after {sum(tuning) // 4} tuning draws" * any(tuning)


def nuts(sampler, seed, resume=None):
    with pm.Model():
        pm.Gamma("x", SHAPES, 1)
        return mt.sample(150, nuts_sampler=sampler, random_seed=seed, resume=resume, **QUIET)


def metropolis(seed, resume=None):
    with pm.Model():
        pm.Normal("x", SHAPES)
        options = {"step": pm.Metropolis(), "tune": 400, **QUIET, "chains": 2}
        return mt.sample(300, random_seed=seed, resume=resume, **options)


def numpyro(seed, resume=None):
    import numpyro

    def model():
        numpyro.sample("x", numpyro.distributions.Gamma(SHAPES))

    options = {"draws": 150, "tune": 300, "progressbar": False}
    return mt.sample_numpyro(model, random_seed=seed, resume=resume, **options)


def coverage(run):
    """Resume twice with the first part's seed. Every model's true means are SHAPES."""
    covered = []
    for seed in range(2):
        lower, upper = mt.mean_ci(run(seed, run(seed, run(seed))))["x"].values.T
        covered.append((lower <= SHAPES) & (upper >= SHAPES))
    return f"{np.mean(covered):.1%} of {np.size(covered)}"


RUNS = {
    "PyMC's NUTS": partial(nuts, "pymc"),
    "nutpie": partial(nuts, "nutpie"),
    "Metropolis": metropolis,
    "NumPyro": numpyro,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = [[name, *(efficiency(name, each) for each in ("pymc", "nutpie"))] for name in MODELS]
    print_table("ESS per gradient, new over old", ["", "after PyMC's NUTS", "after nutpie"], rows)
    rows = [[label, coverage(run)] for label, run in RUNS.items()]
    print_table("95% intervals of runs in three parts", ["first part", "coverage"], rows)
