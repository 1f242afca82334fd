"""Pareto k, against exact tails and ArviZ."""

import numpy as np
import pytest
from scipy.stats import genpareto

from mcmc_tavc.series.pareto import pareto_k, tail_length
from tests.support import NEW_ARVIZ


@pytest.mark.parametrize("shape", [0.1, 0.5, 1.2])
@pytest.mark.parametrize("side", [-1, 1])
def test_finds_the_shape_of_the_heavier_tail(shape, side):
    draws = side * genpareto.ppf((np.arange(40_000) + 0.5) / 40_000, shape)
    upper, lower = pareto_k(np.sort(draws), tail_length(40_000, 40_000))
    assert (upper if side > 0 else lower) == pytest.approx(shape, abs=0.02)


@pytest.mark.skipif(not NEW_ARVIZ, reason="ArviZ 0.23 has no Pareto k of draws.")
def test_matches_arviz():
    from arviz_stats.base import array_stats

    draws = np.random.default_rng(0).standard_t(2, (4, 500))
    expected = array_stats.pareto_khat(draws, r_eff=0.5, tail="both")
    both = pareto_k(np.sort(draws, axis=None), tail_length(2000, 1000))
    assert both.max() == pytest.approx(expected)


def test_tied_tails_have_no_shape():
    assert np.isnan(pareto_k(np.repeat([0.0, 1, 9], [900, 95, 5]), 95)).all()
