"""Kept draws that vary, but have no positive TAVC, must not pass an ESS target."""

import numpy as np
import pytest

import mcmc_tavc as mt
from tests.support import fed


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@pytest.mark.parametrize("estimator", ["wu", "prewhitened"])
def test_their_ess_is_zero_and_not_missing(estimator):
    # Every second draw is kept, which leaves 1, 1, ... of one chain and -1, -1, ... of the other.
    # A missing ESS would mean a constant, which needs no effective draws.
    alternating = np.c_[[1, -1]] * (-1.0) ** np.arange(2048)
    rule = mt.StopRule(ess=200, rhat=None)
    monitor = fed(
        mt.Monitor(estimator=estimator, stop=rule, chains=2, keep=1024), {"x": alternating}
    )
    row = monitor.summary().loc["x"]
    assert row["ess_mean"] > 200
    assert (row["ess_bulk"], row["ess_tail"]) == (0, 0)
    assert not monitor.status.target_met
