"""Raftery and Lewis's run lengths, against coda."""

import numpy as np
import pytest

import mcmc_tavc as mt
from tests.classical.coda import by_chain, coda_values, series


@pytest.mark.parametrize(("prob", "accuracy", "ci_prob"), [(0.5, 0.04, 0.95), (0.1, 0.02, 0.9)])
def test_matches_coda(prob, accuracy, ci_prob):
    table = mt.raftery_lewis(series(), prob, accuracy, ci_prob=ci_prob)
    for quantity, column in zip(["M", "N", "Nmin", "I"], table, strict=True):
        expected = coda_values(f"raftery {prob} {accuracy} {ci_prob}", quantity)
        np.testing.assert_allclose(by_chain(table[column]), expected, 5e-3 * (quantity == "I"))


def test_a_short_pilot_run_gives_only_the_least_length():
    with pytest.warns(mt.TAVCWarning, match="fewer than the 3,746 draws"):
        table = mt.raftery_lewis(series())
    assert table["draws_needed"].isna().all()
    assert (table["draws_if_independent"] == 3746).all()


def test_draws_that_do_not_cross_the_quantile_freely_get_no_length():
    steps = np.arange(1000)
    data = {"drift": steps, "alternating": steps % 2, "top": steps % 10 > 0, "a": series()[0, :, 0]}
    data = {name: values[:997] for name, values in data.items()}
    with pytest.warns(mt.TAVCWarning, match="'drift', 'alternating', 'top': the draws cross"):
        table = mt.raftery_lewis(data, 0.5, 0.04)
    assert table["draws_needed"].notna().tolist() == [False, False, False, True]
