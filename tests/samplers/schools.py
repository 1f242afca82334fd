"""The eight schools (Rubin 1981), and their true posterior means."""

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_normal

from mcmc_tavc.data.groups import group_of

NAMES = list("ABCDEFGH")
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def true_means(errors=ERRORS):
    """Integrate over tau ~ HalfNormal(10). Given tau, mu ~ Normal(0, 5) and theta are normal."""
    taus = np.arange(0.05, 60, 0.1)
    covariances = [25 + np.diag(tau**2 + errors**2) for tau in taus]
    log_likelihoods = [multivariate_normal.logpdf(EFFECTS, cov=each) for each in covariances]
    weights = softmax(log_likelihoods - taus**2 / 200)
    solved = np.array([np.linalg.solve(each, EFFECTS) for each in covariances])
    return {
        "mu": weights @ (25 * solved.sum(axis=1)),
        "tau": weights @ taus,
        "theta": weights @ (EFFECTS - errors**2 * solved),
    }


def assert_right(result, errors=ERRORS, rewritten="theta"):
    assert result.tavc.attrs["target_met"]
    assert result.tavc.attrs["reparam"] == rewritten
    figures = group_of(result, "tavc")[["mean", "mcse_mean"]].to_dataframe()
    for name, truth in true_means(errors).items():
        own = figures[figures.index.str.startswith(name)]
        assert len(own) == np.size(truth)
        assert (abs(own["mean"] - truth) < 5 * own["mcse_mean"]).all(), name
