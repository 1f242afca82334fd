"""The default estimator against the truth, from both sides."""

import numpy as np
import pytest

import mcmc_tavc as mt
from tests.support import arma

MODELS = [([], []), ([-0.6], []), ([0.85], []), ([1.4, -0.7], []), ([], [0.6]), ([0.92], [-0.7])]


@pytest.mark.parametrize(("phi", "theta"), MODELS)
def test_unbiased_with_honest_intervals(phi, theta):
    draws = arma((4, 1000, 1000), phi, theta, seed=len(phi) + 3 * len(theta))
    errors = np.log(mt.tavc(draws) / ((1 + sum(theta)) / (1 - sum(phi))) ** 2)
    lower, upper = mt.mean_ci(draws).T
    assert abs(errors.mean()) < 0.08
    assert 0.93 <= np.mean((lower < 0) & (upper > 0)) <= 0.97
    table = mt.summary(draws[..., :100])
    assert 0.75 < (table["ess_mean_se"] / table["ess_mean"]).mean() / errors.std() < 1.7


def test_finds_a_weak_slow_component_that_prewhitening_misses():
    shape = (4, 10_000, 50)
    draws = arma(shape, [0.3]) + 0.06 * arma(shape, [0.98], seed=1)
    truth = 1 / 0.7**2 + (0.06 / 0.02) ** 2
    assert np.median(mt.tavc(draws)) == pytest.approx(truth, rel=0.15)
    assert np.median(mt.tavc(draws, "prewhitened")) < 0.5 * truth


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")  # The chains are copies.
def test_a_chain_that_alternates_exactly_has_a_tiny_positive_tavc():
    assert 0 < mt.tavc(np.tile([1.0, -1.0], (4, 500))) < 0.01


def mixed(shape, shares):
    """Give a sum of AR(1) chains with these shares of the variance, and its TAVC."""
    parts = [
        np.sqrt(w * (1 - phi**2)) * arma(shape, [phi], seed=i) for i, (phi, w) in enumerate(shares)
    ]
    return sum(parts), sum(w * (1 + phi) / (1 - phi) for phi, w in shares)


def test_beats_geyer_on_the_weak_tail_that_nuts_leaves():
    draws, truth = mixed((4, 1000, 400), [(-0.25, 0.93), (0.5, 0.07)])
    ours, geyer = (np.log(mt.tavc(draws, name) / truth) for name in ("multiscale", "geyer"))
    assert abs(ours.mean()) < 0.03
    assert np.mean(ours**2) < np.mean(geyer**2)


def test_the_error_fades_on_a_long_run_of_a_shape_that_the_prior_lacks():
    shape = (4, 150_000, 3)
    draws = arma(shape, [1.2, -0.6]) + 0.03 * arma(shape, [0.99], seed=1)
    assert mt.tavc(draws) == pytest.approx(1 / 0.4**2 + 9, rel=0.2)
