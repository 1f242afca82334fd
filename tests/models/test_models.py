import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

import mcmc_tavc as mt
from mcmc_tavc.models.expectation import pooled_expectation, trend_basis

COUNTS = {"beta": 0.15, "phi": 0.5, "sigma": 0.619}
CASES = [
    (mt.ARMA(2, 1), {"phi1": 1.2, "phi2": -0.6, "theta1": 0.4, "sigma": 2}),
    (mt.ARFIMA(0, 0), {"d": 0.3}),
    (mt.ARFIMA(2, 1), {"phi1": 1.4, "phi2": -0.49, "theta1": -0.3, "d": 0.2, "sigma": 0.5}),
    (mt.ARFIMA(1, 0), {"phi1": -0.5, "d": -0.3}),
    (mt.PoissonAR(), COUNTS),
]


@given(free=st.lists(st.floats(-2, 2), min_size=5, max_size=5), lags=st.integers(0, 30))
def test_arma_autocovariance_matches_statsmodels(free, lags):
    model = mt.ARMA(3, 2)
    shape = model.shapes_of(np.array([free]))[0]
    expected = arma_acovf(np.r_[1, -shape[:3]], np.r_[1, shape[3:]], lags + 5)[: lags + 1]
    params = dict(zip(model.param_names[:-1], shape, strict=True))
    assert_allclose(model.acovf(params, lags), expected, atol=1e-8 * expected[0])
    assert_allclose(
        mt.ARFIMA(3, 2).acovf(params | {"d": 0}, lags), expected, atol=1e-3 * expected[0]
    )
    assert (abs(np.roots(np.r_[1, shape[3:]])) < 1).all()


@pytest.mark.parametrize(("model", "params"), CASES)
def test_autocovariance_is_the_integral_of_the_spectrum(model, params):
    def integral(lag):
        return (
            2
            * quad(
                lambda w: model.spectrum(params, w) * np.cos(lag * w),
                0,
                np.pi,
                epsabs=1e-11,
                limit=200,
            )[0]
        )

    assert_allclose(model.acovf(params, 5), [integral(lag) for lag in range(6)], atol=1e-8)


@pytest.mark.parametrize(("model", "params"), CASES)
@pytest.mark.parametrize("length", [5, 300])
def test_simulation_is_stationary_from_the_first_draw(model, params, length):
    draws = model.simulate(params, (20_000, length), seed=0)
    gamma = model.acovf(params, length - 1)
    times = np.array([0, 1, length - 1])
    assert_allclose(
        np.cov(draws[:, times].T), toeplitz(gamma)[np.ix_(times, times)], atol=0.06 * gamma[0]
    )


@pytest.mark.parametrize("beta", [0.15, 8.0])
def test_poisson_blocks_have_the_models_moments(beta):
    model = mt.PoissonAR()
    params = COUNTS | {"beta": beta, "sigma": 0.2}
    blocks = model.simulate_blocks(params, (200_000, 3), np.random.default_rng(0))
    assert blocks.mean() == pytest.approx(np.exp(beta + 0.02 / 0.75), rel=0.01)
    assert_allclose(np.cov(blocks.T)[0], model.acovf(params, 2), atol=0.02 * blocks.var())


def test_implied_tavc():
    assert mt.ARMA(1, 1).tavc({"phi1": 0.9, "theta1": -0.6, "sigma": 2}) == pytest.approx(64)
    assert mt.ARFIMA(0, 0).tavc({"d": 0.1}) == np.inf
    gamma = mt.PoissonAR().acovf(COUNTS, 100)
    assert mt.PoissonAR().tavc(COUNTS) == pytest.approx(2 * gamma.sum() - gamma[0])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"phi1": 1.0, "d": 0}, "not stationary"),
        ({"phi1": 0, "d": 0.5}, "d must"),
        ({"phi1": 0}, "lacks d"),
        ({"phi": 0, "d": 0}, "'phi'.*'phi1'"),
        ({"phi1": 0, "d": 0, "sigma": 0}, "positive"),
    ],
)
def test_bad_parameters_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        mt.ARFIMA(1, 0).acovf(params, 3)


@pytest.mark.parametrize("trend", ["constant", "linear", "regressors"])
@pytest.mark.parametrize("n", [12, 61])
def test_expectations_match_matrix_algebra(trend, n):
    gamma = mt.ARFIMA(1, 0).acovf({"phi1": 0.5, "d": 0.3}, n - 1)
    others = {"constant": np.empty((n, 0)), "linear": np.arange(n)}
    design = np.c_[np.ones(n), others.get(trend, np.random.default_rng(0).normal(size=(n, 3)))]
    trend = design[:, 1:] if trend == "regressors" else trend
    maker = np.eye(n) - design @ np.linalg.pinv(design)
    expected = [np.diagonal(maker @ toeplitz(gamma) @ maker, k).mean() for k in range(n)]
    assert_allclose(mt.expected_acovf(gamma, trend=trend), expected, atol=1e-10)
    matrix = pooled_expectation([trend_basis(trend, n)] * 2, list(range(n)))
    assert_allclose(matrix @ gamma, expected, atol=1e-10)
