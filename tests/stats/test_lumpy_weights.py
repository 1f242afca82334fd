"""An MCSE that rests on one heavy draw is not called reliable."""

import numpy as np
import pytest
import xarray as xr

import mcmc_tavc as mt
from mcmc_tavc.data.weights import with_log_weights
from tests.support import arma


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
def test_the_error_of_the_ess_includes_that_of_the_variance():
    draws = arma((2, 2000))
    weights = np.ones(draws.shape)
    draws[0, 100] = 3
    weights[0, 100] = 60
    data = with_log_weights(xr.Dataset({"x": (("chain", "draw"), draws)}), np.log(weights))
    row = mt.summary(data).loc["x"]

    # The squared MCSE is a sum of these terms. Such a sum has this relative standard error.
    terms = (weights * (draws - np.average(draws, weights=weights))) ** 2
    relative_error = np.sqrt((terms**2).sum()) / terms.sum()
    assert row["ess_mean_se"] / row["ess_mean"] == pytest.approx(relative_error, rel=0.05)
    assert not row["reliable"]
