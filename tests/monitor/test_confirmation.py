"""The kept draws of many scalars are judged in an order that finds a failing one early."""

import arviz as az
import numpy as np
from numpy.testing import assert_allclose

from mcmc_tavc.monitor.confirmation import Confirmation, KeptDraws
from mcmc_tavc.streaming.halves import SplitChain, guess_of_folded_rhat


def test_every_scalar_is_reached_in_any_order():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2, 100, 1500))
    kept = KeptDraws([np.split(chain, [7, 900], axis=1) for chain in draws])
    confirmation = Confirmation(1500, "multiscale", has_rule=True)
    confirmation.compute_until_one_fails(kept, rng.random(1500), lambda figures: np.zeros(1500))
    assert_allclose(confirmation.figures["mean"], draws.mean(axis=(0, 1)))


def test_the_running_sums_guess_the_folded_rhat_of_arviz():
    spreads = np.array([1, 1, 1.3, 0.8])
    draws = np.random.default_rng(0).normal(size=(4, 4096)) * spreads[:, None]
    chains = [SplitChain.empty(1, "multiscale") for _ in draws]
    for chain, values in zip(chains, draws, strict=True):
        chain.extend(values[:, None])
    expected = az.rhat(draws, method="folded")
    assert_allclose(guess_of_folded_rhat(chains) - 1, expected - 1, rtol=0.2)
