"""The score that the constants of the default estimator were chosen to minimise.

It sees the tuning kinds and the random kinds only. To try a change, edit the constants in
streaming/multiscale.py or level_fit.py, clear Numba's cache, and run this again.
"""

import warnings

import numpy as np
from common import log_error
from kinds import TUNING, random_kinds
from scipy.special import ndtr

import mcmc_tavc as mt

# Each case is (chains, draws, runs, weight).
FIXED_CASES = [(4, 1000, 1000, 1), (4, 10_000, 600, 1), (4, 250, 600, 0.4), (1, 2000, 400, 0.3)]
RANDOM_CASES = [(4, 1000, 400, 0.5), (4, 10_000, 150, 0.5)]


def error_and_coverage(draws, estimator, truth):
    """Coverage is its expectation given each estimate, which is smooth in the constants."""
    tavc = mt.tavc(draws, estimator)
    return log_error(tavc, truth), np.mean(2 * ndtr(1.96 * np.sqrt(tavc / truth)) - 1)


def loss(draws, truth):
    error, covered = error_and_coverage(draws, "multiscale", truth)
    rival_error, rival_covered = error_and_coverage(draws, "geyer", truth)
    return (
        np.log(error / rival_error)
        + 3 * max(0, error / (1.1 * rival_error + 0.025) - 1)
        + 3 * max(0, 0.95 - covered)
        + 60 * max(0, min(rival_covered, 0.95) - 0.004 - covered)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", mt.TAVCWarning)
    total = sum(
        weight * loss(kind.runs(runs, chains, length, seed=77), kind.truth.tavc)
        for kinds, cases in ((TUNING, FIXED_CASES), (random_kinds(), RANDOM_CASES))
        for kind in kinds
        for chains, length, runs, weight in cases
    )
    print(f"score {total / len(TUNING):.3f} (lower is better)")
