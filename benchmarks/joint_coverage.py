"""Coverage of the joint 95% region of `tavc_matrix`, and of the interval of `mcse_of`.

A run has 4 chains of 1,000 draws. For NUTS, the truth is the value in the whole long run, of
which each run is a part.
"""

import argparse
import warnings

import long_runs
import numpy as np
import pandas as pd
from common import print_table
from posteriors import POSTERIORS
from scipy.signal import lfilter
from scipy.stats import chi2

import mcmc_tavc as mt

REGION_RUNS = 400
INTERVAL_RUNS = 100
CHAINS = 4
LENGTH = 1000
ESTIMATORS = ("multiscale", "lugsail", "batch_means")
MOST_SCALARS = 10
# A case counts as sound if its intervals cover this often, with or without a warning.
# Intervals that truly cover 95% fall below it once in a thousand cases, even with only 25 runs.
SOUND_COVERAGE = 0.8
# Words by which each of the warnings of `mcse_of` is recognised.
WARNINGS = {
    "Heavy tails": "extreme draws",
    "Low ESS": "its ESS",
    "R-hat": "chains disagree",
    "Curved": "far from linear",
}


def autoregressions(rng, phis, runs=REGION_RUNS):
    """Give independent AR(1) scalars of unit variance, as (run, chain, draw, scalar)."""
    noise = rng.normal(size=(len(phis), runs, CHAINS, LENGTH + 300))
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


def nuts(names):
    """Cut each posterior's long run into short ones, as (run, chain, draw, scalar)."""
    for name in names:
        draws = long_runs.load(name).draws[..., :MOST_SCALARS]
        yield draws.reshape(CHAINS, -1, LENGTH, draws.shape[2]).swapaxes(0, 1)


def region_covers(runs, truth):
    """Give the share of runs whose region holds the truth, for each estimator."""
    covered = []
    for run in runs:
        sd = run.std(axis=(0, 1))
        error = (run.mean(axis=(0, 1)) - truth) / sd
        scale = np.outer(sd, sd)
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


def intervals(case, a, b, true_means=None):
    """Give a row for each function and run: whether its interval covers, and its warnings."""
    moments = np.stack([a, b, a * a, b * b, a * b], axis=-1)
    if true_means is None:
        true_means = moments.mean(axis=(0, 1, 2))
    rows = []
    for name, function in FUNCTIONS.items():
        for run in moments:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", mt.TAVCWarning)
                result = mt.mcse_of(function, run)
            message = " ".join(str(warning.message) for warning in caught)
            covers = abs(result.value - function(true_means)) <= 1.96 * result.mcse
            reasons = {reason: words in message for reason, words in WARNINGS.items()}
            rows.append(
                {"case": case, "function": name, "covers": covers, "warned": bool(caught)} | reasons
            )
    return pd.DataFrame(rows)


def percentages(shares):
    return [f"{share:.1%}" for share in shares]


def over_posteriors(shares):
    yield f"NUTS, mean of {len(shares)} posteriors", *percentages(np.mean(shares, axis=0))
    yield "NUTS, the lowest of them", *percentages(np.min(shares, axis=0))


def print_regions(rng, names):
    rows = [(name, *percentages(region_covers(runs, 0))) for name, runs in synthetic(rng)]
    shares = [region_covers(runs, runs.mean(axis=(0, 1, 2))) for runs in nuts(names)]
    rows += over_posteriors(shares)
    print_table("Joint 95% region", ["Scalars", *ESTIMATORS], rows)


def coverage(runs):
    return f"{runs['covers'].mean():.1%}" if len(runs) else "none"


def warning_row(name, runs):
    warned = runs["warned"]
    shares = percentages([warned.mean(), *runs[list(WARNINGS)].mean()])
    coverages = [coverage(runs), coverage(runs[~warned]), coverage(runs[warned])]
    return name, f"{len(runs):,}", *coverages, *shares


def print_intervals(names):
    rng = np.random.default_rng(1)
    rows = []
    for phi in (-0.5, 0, 0.5, 0.9, 0.99):
        first, second = np.moveaxis(autoregressions(rng, [phi, phi / 2], INTERVAL_RUNS), -1, 0)
        a = 2 + first
        b = 3 + 0.6 * first + 0.8 * second
        case = f"AR(1), φ = {phi}"
        rows.append(warning_row(case, intervals(case, a, b, [2, 3, 5, 10, 6.6])))

    results = pd.concat(
        intervals(name, runs[..., 0], runs[..., 1])
        for name, runs in zip(names, nuts(names), strict=True)
    ).reset_index()
    rows.append(warning_row(f"NUTS, {len(names)} posteriors", results))
    sound = results.groupby(["case", "function"])["covers"].transform("mean") >= SOUND_COVERAGE
    rows.append(warning_row("NUTS, the sound cases", results[sound]))
    for (case, function), runs in results[~sound].groupby(["case", "function"]):
        rows.append(warning_row(f"{case}, {function.lower()}", runs))
    header = ["Case", "Intervals", "Coverage", "If not warned", "If warned", "Warned", *WARNINGS]
    print_table("Value ± 1.96 MCSE of a function of two scalars", header, rows)


def main():
    healthy = [name for name, posterior in POSTERIORS.items() if posterior.healthy]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", nargs="+", choices=POSTERIORS, default=healthy)
    parser.add_argument("--only", choices=["regions", "intervals"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", mt.TAVCWarning)
    if options.only != "intervals":
        print_regions(np.random.default_rng(0), options.names)
    if options.only != "regions":
        print_intervals(options.names)


if __name__ == "__main__":
    main()
