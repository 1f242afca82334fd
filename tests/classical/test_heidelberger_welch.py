"""Heidelberger and Welch's tests, against coda."""

import numpy as np
import pytest

import mcmc_tavc as mt
from mcmc_tavc.classical.heidelberger_welch import cramer_von_mises_cdf
from tests.classical.coda import by_chain, coda_values, series
from tests.support import arma


@pytest.mark.parametrize(("call", "settings"), [("heidel", ()), ("heidel 0.03 0.4", (0.03, 0.4))])
def test_matches_coda(call, settings):
    table = mt.heidelberger_welch(series(), *settings)
    assert table["burn_in"].nunique() > 1
    ours = {
        "stest": table["stationary"],
        "start": table["burn_in"] + 1,
        "pvalue": table["p_value"],
        "htest": table["precise"].astype(float).where(table["stationary"]),
        "mean": table["mean"],
        "halfwidth": table["half_width"],
    }
    for quantity, column in ours.items():
        np.testing.assert_allclose(by_chain(column), coda_values(call, quantity), 1e-9)


def test_the_limit_law_has_its_tabled_quantiles_and_never_falls_back():
    # Anderson and Darling (1952), table 1.
    levels = cramer_von_mises_cdf(np.array([0.34730, 0.46136, 0.74346]))
    np.testing.assert_allclose(levels, [0.9, 0.95, 0.99], atol=1e-5)
    assert (cramer_von_mises_cdf(np.geomspace(2, 1e6, 50)) > 0.9999).all()


def test_a_huge_transient_is_dropped_where_coda_passes_it():
    draws = arma((2, 1000))
    draws[:, :150] += 100
    assert mt.heidelberger_welch(draws)["burn_in"].tolist() == [200, 200]


def test_stuck_and_degenerate_chains_are_not_stationary():
    draws = arma((3, 200))
    draws[0, 30:] = draws[0, 30]
    draws[1] = 2
    with pytest.warns(mt.TAVCWarning, match="constant"):
        table = mt.heidelberger_welch([*draws, draws[2, :0]])
    assert table["stationary"].tolist() == [False, False, True, False]
