import arviz as az
import numpy as np
import pytest

import mcmc_tavc as mt
from tests.support import arma

NOISE = mt.ARFIMA(0, 0)


@pytest.mark.parametrize("phi", [0, 0.6, 0.9])
def test_long_memory_spares_ar1(phi):
    table = mt.long_memory(arma((4, 1000, 60), [phi]))
    assert table["long_memory"].mean() <= 0.1
    assert (table["mcse_model"] / table["mcse"]).median() == pytest.approx(1, abs=0.1)


def test_long_memory_is_flagged_with_an_honest_mcse():
    draws = NOISE.simulate({"d": 0.3}, (150, 4, 1000), seed=0).transpose(1, 2, 0)
    table = mt.long_memory(draws)
    assert table["long_memory"].mean() >= 0.9
    assert table["mcse_model"].median() == pytest.approx(draws.mean(axis=(0, 1)).std(), rel=0.2)


@pytest.mark.parametrize(
    ("fast", "slow", "share"), [(0.1, 0.9, 0.1), (0.3, 0.95, 0.3), (0, 0.8, 0.5)]
)
def test_two_time_scales_are_not_long_memory(fast, slow, share):
    draws = sum(
        np.sqrt(weight * (1 - phi**2)) * arma((4, 1000, 80), [phi], seed=seed)
        for seed, (phi, weight) in enumerate([(fast, 1 - share), (slow, share)])
    )
    assert mt.long_memory(draws)["long_memory"].mean() <= 0.1


def test_the_eight_schools_have_no_long_memory():
    assert not mt.long_memory(az.load_arviz_data("centered_eight"))["long_memory"].any()


def test_units_and_chains_of_unequal_length():
    first, second = NOISE.simulate({"d": 0.35}, (2, 4000), seed=0)
    table = mt.long_memory([first, second[:2500]])
    moved = mt.long_memory([1e6 - 50 * second[:2500], 1e6 - 50 * first])
    assert table["long_memory"].item()
    assert moved["evidence"].item() == pytest.approx(table["evidence"].item(), abs=0.01)
