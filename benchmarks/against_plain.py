"""A regression on a raw predictor, beside plain `pm.sample`: gradients, seconds and ESS."""

import logging
import time
import warnings

import arviz as az
import numpy as np
import pymc as pm
from common import print_table

import mcmc_tavc as mt

SEEDS = range(1, 8)


def regression():
    rng = np.random.default_rng(0)
    height = rng.normal(170, 9, 100)
    weight = 0.9 * height - 80 + rng.normal(0, 8, 100)
    with pm.Model() as model:
        mean = pm.Normal("intercept", 0, 200) + pm.Normal("slope", 0, 10) * height
        pm.Normal("weight", mean, pm.HalfNormal("sigma", 20), observed=weight)
    return model


def plain(**arguments):
    result = pm.sample(chains=4, cores=4, discard_tuned_samples=False, **arguments)
    groups = (result.warmup_sample_stats, result.sample_stats)
    return result, sum(int(group["n_steps"].sum()) for group in groups)


def ours(**arguments):
    result = mt.sample(ess=1000, tune="auto", **arguments)
    return result, result.tavc.attrs["gradients"]


def measure(sample, sampler, seed):
    start = time.perf_counter()
    result, gradients = sample(
        model=regression(), nuts_sampler=sampler, random_seed=seed, quiet=True
    )
    seconds = time.perf_counter() - start
    return gradients, seconds, az.summary(result, round_to="none")["ess_bulk"].min()


def rows():
    calls = {"pm.sample()": plain, 'mt.sample(ess=1000, tune="auto")': ours}
    for sampler in ("nutpie", "pymc"):
        measure(ours, sampler, seed=0)  # This fills the compiler's cache.
        runs = [[measure(sample, sampler, seed) for sample in calls.values()] for seed in SEEDS]
        for name, (gradients, seconds, ess) in zip(calls, np.median(runs, axis=0), strict=True):
            yield sampler, f"`{name}`", f"{gradients:,.0f}", f"{seconds:.1f}", f"{ess:,.0f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    header = ["Sampler", "Call", "Gradients", "Seconds", "Lowest bulk ESS"]
    print_table(f"Medians of {len(SEEDS)} runs", header, rows())
