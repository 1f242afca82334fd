"""What thousands of chains cost, as ratios of processor time."""

import time
import warnings

import emcee
import numpy as np
from common import best_times, print_table

import mcmc_tavc as mt

STEPS = 200


def monitor(chains):
    draws = np.random.default_rng(0).normal(size=(chains, STEPS))
    watcher = mt.Monitor(stop=mt.StopRule(ess=400), chains=chains)
    for chain in range(chains):
        watcher.extend(chain, {"x": draws[chain]})
    return watcher.status


def ensemble(steps, is_watched):
    sampler = emcee.EnsembleSampler(1000, 2, lambda x: -0.5 * (x * x).sum(axis=1), vectorize=True)
    start = np.random.default_rng(0).normal(size=(1000, 2))
    if is_watched:
        return mt.sample_emcee(sampler, start, draws=steps, tune=0, progressbar=False)
    return sampler.run_mcmc(start, steps)


def ratio(first, second):
    own, other = best_times(first, second, repeat=3, clock=time.process_time)
    return f"{own:.2f} s", f"{other:.2f} s", f"{own / other:.1f}"


def rows():
    yield (
        "A Monitor of 4,096 chains, and of 512",
        *ratio(lambda: monitor(4096), lambda: monitor(512)),
    )
    for steps in (STEPS, 10 * STEPS):
        figures = ratio(lambda n=steps: ensemble(n, True), lambda n=steps: ensemble(n, False))
        yield f"{steps:,} steps of 1,000 walkers, by us and by emcee alone", *figures


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table("Many chains", ["Work", "First", "Second", "Ratio"], rows())
