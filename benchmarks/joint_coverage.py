"""Coverage of the joint 95% region of `tavc_matrix`, and of the interval of `mcse_of`.

A run has 4 chains of 1,000 draws. For NUTS, the truth is the value in the whole long run, of
which each run is a hundredth.
"""

import warnings

import long_runs
import numpy as np
from common import print_table
from posteriors import POSTERIORS
from scipy.signal import lfilter
from scipy.stats import chi2

import mcmc_tavc as mt

RUNS, CHAINS, LENGTH = 400, 4, 1000
ESTIMATORS = ("multiscale", "lugsail", "batch_means")
MOST_SCALARS = 10


def autoregressions(rng, phis):
    """Give independent AR(1) scalars of unit variance, as (run, chain, draw, scalar)."""
    noise = rng.normal(size=(len(phis), RUNS, CHAINS, LENGTH + 300))
    scalars = [lfilter([np.sqrt(1 - p * p)], [1, -p], e) for p, e in zip(phis, noise, strict=True)]
    return np.stack(scalars, axis=-1)[:, :, 300:]


def synthetic(rng):
    yield "5 independent", autoregressions(rng, [0] * 5)
    yield "5 with φ = 0.9", autoregressions(rng, [0.9] * 5)
    yield "5 with φ = −0.5", autoregressions(rng, [-0.5] * 5)
    yield "5 with φ from −0.3 to 0.95", autoregressions(rng, np.linspace(-0.3, 0.95, 5))
    yield "20 with φ from −0.3 to 0.9", autoregressions(rng, np.linspace(-0.3, 0.9, 20))
    yield "20 with φ = 0.9", autoregressions(rng, [0.9] * 20)
    shared = autoregressions(rng, [0] * 10) + 0.2 * autoregressions(rng, [0.95])
    yield "10 that share a faint slow part", shared


def nuts():
    for name, posterior in POSTERIORS.items():
        if posterior.healthy:
            draws = long_runs.load(name).draws[..., :MOST_SCALARS]
            yield draws.reshape(CHAINS, -1, LENGTH, draws.shape[2]).swapaxes(0, 1)


def region_covers(runs, truth):
    """Give the share of runs whose region holds the truth, for each estimator."""
    covered = []
    for run in runs:
        error = (run.mean(axis=(0, 1)) - truth) / run.std(axis=(0, 1))
        scale = np.outer(*[run.std(axis=(0, 1))] * 2)
        for estimator in ESTIMATORS:
            matrix = mt.tavc_matrix(run, estimator=estimator) / scale
            inverse = np.linalg.pinv(matrix, 1e-9, hermitian=True)
            rank = round(np.trace(inverse @ matrix))
            covered.append(CHAINS * LENGTH * error @ inverse @ error <= chi2.ppf(0.95, rank))
    return np.reshape(covered, (-1, len(ESTIMATORS))).mean(axis=0)


def _correlation(means):
    a, b, aa, bb, ab = means
    return (ab - a * b) / np.sqrt((aa - a * a) * (bb - b * b))


FUNCTIONS = {
    "Ratio of means": lambda means: means[0] / means[1],
    "Variance": lambda means: means[2] - means[0] ** 2,
    "Correlation": _correlation,
}


def interval_covers(a, b, true_means=None):
    moments = np.stack([a, b, a * a, b * b, a * b], axis=-1)
    true_means = moments.mean(axis=(0, 1, 2)) if true_means is None else true_means
    for function in FUNCTIONS.values():
        found = [mt.mcse_of(function, run) for run in moments]
        yield np.mean(
            [abs(each.value - function(true_means)) <= 1.96 * each.mcse for each in found]
        )


def percentages(shares):
    return [f"{share:.1%}" for share in shares]


def over_posteriors(shares):
    yield f"NUTS, mean of {len(shares)} posteriors", *percentages(np.mean(shares, axis=0))
    yield "NUTS, the lowest of them", *percentages(np.min(shares, axis=0))


def main():
    warnings.simplefilter("ignore", mt.TAVCWarning)
    rng = np.random.default_rng(0)
    rows = [(name, *percentages(region_covers(runs, 0))) for name, runs in synthetic(rng)]
    rows += over_posteriors([region_covers(runs, runs.mean(axis=(0, 1, 2))) for runs in nuts()])
    print_table("Joint 95% region", ["Scalars", *ESTIMATORS], rows)

    rows = []
    for phi in (-0.5, 0, 0.5, 0.9):
        first, second = np.moveaxis(autoregressions(rng, [phi, phi / 2]), -1, 0)
        shares = interval_covers(2 + first, 3 + 0.6 * first + 0.8 * second, [2, 3, 5, 10, 6.6])
        rows.append((f"AR(1), φ = {phi}", *percentages(shares)))
    rows += over_posteriors([list(interval_covers(runs[..., 0], runs[..., 1])) for runs in nuts()])
    print_table("Value ± 1.96 MCSE of a function of two scalars", ["Chains", *FUNCTIONS], rows)


if __name__ == "__main__":
    main()
