import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.series.bartlett import ar1_variance


def test_the_matrix_equals_the_sum_that_defines_it():
    rho = np.r_[0.9 ** np.arange(30) * np.cos(np.arange(30)), np.zeros(60)]
    k = np.arange(1, 45)
    a = np.array([rho[k + i] + rho[abs(k - i)] - 2 * rho[i] * rho[k] for i in range(1, 7)])
    assert_allclose(mt.bartlett_cov(rho[:30], 6), a @ a.T, atol=1e-10)


def test_worked_values():
    assert_allclose(mt.bartlett_cov([1], 3), np.eye(3), atol=1e-12)
    assert_allclose(
        mt.bartlett_cov([1, -0.0712], 3).diagonal(), [0.9849, 1.0101, 1.0101], atol=5e-5
    )
    worked = [0.9540, 1.0857, 1.0958]
    assert_allclose(mt.bartlett_cov(0.2145 ** np.arange(40), 3).diagonal(), worked, atol=5e-5)
    assert_allclose(ar1_variance(np.array(0.2145), 3)[1:], worked, atol=5e-5)


def test_rho_must_start_at_lag_zero():
    with pytest.raises(ValueError, match="lag 0"):
        mt.bartlett_cov([0.5, 0.25], 2)
