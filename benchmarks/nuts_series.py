"""The series whose TAVC a summary of NUTS draws needs, each with its truth from a long run."""

from collections import Counter
from dataclasses import dataclass

import long_runs
import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

# Many scalars of one variable are alike, and would drown the few scales and means.
SCALARS_OF_A_VARIABLE = 2
# Runs cut from one long run, at most.
MOST_RUNS = 100


def normal_scores(pooled):
    return ndtri((rankdata(pooled, axis=-1) - 3 / 8) / (pooled.shape[-1] + 1 / 4))


def below(prob):
    return lambda pooled: 1.0 * (pooled <= np.quantile(pooled, prob, axis=-1, keepdims=True))


# What each quantity does to the draws of all chains, which lie along the last axis.
TRANSFORMS = {"mean": np.asarray, "bulk": normal_scores, "5%": below(0.05), "95%": below(0.95)}


@dataclass(frozen=True)
class Series:
    """Runs (chain, draw, run) of one quantity, its true TAVC, and the error of each run's mean."""

    label: str
    quantity: str
    runs: np.ndarray
    tavc: float
    mean_errors: np.ndarray


def flat_top_tavc(series):
    """Find the TAVC of long chains by overlapping batch means, less their first-order bias.

    Batches span 20 time scales or more, so no autocorrelation is modelled or tested.
    """
    running = np.cumsum(series - series.mean(), axis=1)

    def overlapping(size):
        return np.mean((running[:, size:] - running[:, :-size]) ** 2) / size

    size, longest = 64, series.shape[1] // 25
    while size < 20 * overlapping(size) / series.var() and 2 * size <= longest:
        size *= 2
    return 2 * overlapping(size) - overlapping(size // 2)


def cut(series, chains, draws):
    """Cut long chains into disjoint runs (run, chain, draw), spread over their whole length."""
    stretches = series[:, : series.shape[1] // draws * draws].reshape(len(series), -1, draws)
    runs = stretches.swapaxes(0, 1).reshape(-1, chains, draws)
    return runs[np.linspace(0, len(runs) - 1, min(len(runs), MOST_RUNS)).astype(int)]


def chosen_scalars(labels):
    seen = Counter()
    for index, label in enumerate(labels):
        seen[variable := label.split("[")[0]] += 1
        if seen[variable] <= SCALARS_OF_A_VARIABLE:
            yield index, label


def series_of(name, sampler, sizes):
    """Give (size, series) for every chosen scalar and quantity of a posterior.

    Each run is ranked by itself, as a user's would be. The error of its mean is measured
    with the ranks of the long run, where the true mean is known.
    """
    run = long_runs.load(name, sampler)
    for index, label in chosen_scalars(run.labels):
        draws = np.ascontiguousarray(run.draws[:, :, index])
        for quantity, transform in TRANSFORMS.items():
            whole = transform(draws.ravel()).reshape(draws.shape)
            tavc = flat_top_tavc(whole)
            for size in sizes:
                runs = cut(draws, *size)
                runs = transform(runs.reshape(len(runs), -1)).reshape(runs.shape)
                errors = cut(whole, *size).mean(axis=(1, 2)) - whole.mean()
                yield size, Series(label, quantity, runs.transpose(1, 2, 0), tavc, errors)
