"""Which TAVC suits emcee: the walkers' own, pooled, or that of the ensemble mean."""

import emcee
import numpy as np
from common import coverage, log_error, print_table

import mcmc_tavc as mt

STEPS, LENGTH, PARAMETERS = 200_000, 1000, 3
CASES = {
    "stretch move, normal, 16 walkers": (None, 16, lambda x: -0.5 * (x * x).sum(axis=1)),
    "DE move, normal, 16 walkers": (emcee.moves.DEMove(), 16, lambda x: -0.5 * (x * x).sum(axis=1)),
    "stretch move, Laplace, 8 walkers": (None, 8, lambda x: -abs(x).sum(axis=1)),
}


def rows():
    for name, (moves, walkers, log_density) in CASES.items():
        sampler = emcee.EnsembleSampler(
            walkers, PARAMETERS, log_density, moves=moves, vectorize=True
        )
        sampler.random_state = np.random.RandomState(0).get_state()
        sampler.run_mcmc(np.random.default_rng(0).normal(size=(walkers, PARAMETERS)), STEPS + 1000)
        steps = sampler.get_chain(discard=1000)
        truth = mt.tavc(steps.mean(axis=1)[None], "geyer").mean()
        runs = steps.reshape(-1, LENGTH, walkers, PARAMETERS).transpose(2, 1, 0, 3)
        runs = runs.reshape(walkers, LENGTH, -1)
        row = [name]
        for draws in (runs, runs.mean(axis=0)[None]):
            error = log_error(mt.tavc(draws) / len(draws), truth)
            row += [f"{error:.2f}", f"{coverage(mt.mean_ci(draws), 0):.1%}"]
        yield row


if __name__ == "__main__":
    header = ["case", "pooled: error", "coverage", "ensemble mean: error", "coverage"]
    print_table(f"Runs of {LENGTH:,} steps", header, rows())
