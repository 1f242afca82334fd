import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from statsmodels.tsa import stattools
from statsmodels.tsa.arima_process import arma_acovf

import mcmc_tavc as mt

GAMMA = arma_acovf([1, -0.8, 0.2], [1, 0.5], 12)
X = np.random.default_rng(0).normal(size=12)


def projections(covariance, x):
    return [covariance[t, :t] @ np.linalg.solve(covariance[:t, :t], x[:t]) for t in range(len(x))]


def test_durbin_levinson_matches_statsmodels():
    found = mt.durbin_levinson(GAMMA)
    _, _, _, variances, table = stattools.levinson_durbin(GAMMA, 11, isacov=True)
    assert_allclose(found.coef, table[1:].T, atol=1e-10)
    assert_allclose(found.variance[1:], variances[1:], rtol=1e-10)


def test_innovations_match_statsmodels():
    found = mt.innovations(GAMMA, X)
    theta, variances = stattools.innovations_algo(GAMMA)
    assert_allclose(found.coef, theta, atol=1e-10)
    assert_allclose(found.variance, variances, rtol=1e-10)
    assert_allclose(found.errors, stattools.innovations_filter(X, theta), atol=1e-10)


def test_durbin_levinson_predicts_batches_by_projection():
    found = mt.durbin_levinson([GAMMA, 2 * GAMMA], X)
    assert_allclose(found.predictions, [projections(toeplitz(GAMMA), X)] * 2, atol=1e-10)


@given(seed=st.integers(0, 1000))
def test_innovations_predict_any_covariance_by_projection(seed):
    root = np.random.default_rng(seed).normal(size=(12, 30))
    covariance = root @ root.T
    assert_allclose(
        mt.innovations(covariance, X).predictions, projections(covariance, X), atol=1e-9
    )


@pytest.mark.parametrize("recursion", [mt.durbin_levinson, mt.innovations])
@pytest.mark.parametrize(
    ("acov", "message"),
    [
        ([1, 2], "not positive definite, from order 1"),
        ([1, np.nan], "finite"),
        ([1] * 6000, "limit"),
    ],
)
def test_bad_covariances_are_refused(recursion, acov, message):
    with pytest.raises(ValueError, match=message):
        recursion(acov)
