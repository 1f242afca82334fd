import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from statsmodels.tsa.arima.model import ARIMA

import mcmc_tavc as mt
from mcmc_tavc.engine import progress
from mcmc_tavc.models.characteristic import block_means, weight_nodes
from tests.support import arma, dataset

AR = mt.ARMA(1, 0)
MA = mt.ARMA(0, 1)
NOISE = mt.ARFIMA(0, 0)
FITS = [mt.bcmde, mt.mde, mt.whittle, mt.mle, mt.ecf]
COUNTS = {"beta": 0.15, "phi": 0.5, "sigma": 0.619}


@pytest.mark.parametrize(("phi", "theta"), [([0.8], []), ([], [0.5]), ([1.0, -0.4], [0.4])])
def test_mle_matches_statsmodels(phi, theta):
    x = 3 + 2 * arma((1, 400), phi, theta)[0]
    expected = ARIMA(x - x.mean(), order=(len(phi), 0, len(theta)), trend="n").fit(
        cov_type="approx"
    )
    fit = mt.mle(x, mt.ARMA(len(phi), len(theta)))
    *shape, sigma = fit.params.values()
    assert_allclose([*shape, sigma**2], expected.params, rtol=2e-4, atol=1e-4)
    assert_allclose(list(fit.se.values())[:-1], expected.bse[:-1], rtol=0.01)


def test_mde_of_ar1_is_the_lag_one_autocorrelation():
    x = arma((1, 200), [0.6])[0]
    centred = x - x.mean()
    assert mt.mde(x, AR).params["phi1"] == pytest.approx(
        np.mean(centred[1:] * centred[:-1]) / x.var()
    )
    assert mt.mde(x, AR, mean=0).params["phi1"] == pytest.approx(
        np.mean(x[1:] * x[:-1]) / np.mean(x**2)
    )


# Cells of Tables 2 to 4 of arXiv:1809.07415: mean and SD over 1,000 replications.
@pytest.mark.parametrize(
    ("fit", "model", "params", "length", "trend", "mean", "sd"),
    [
        (mt.bcmde, AR, {"phi1": 0.8}, 25, "constant", 0.7361, 0.1852),
        (mt.mde, AR, {"phi1": 0.8}, 25, "constant", 0.6432, 0.1646),
        (mt.whittle, AR, {"phi1": 0.8}, 25, "constant", 0.7208, 0.2024),
        (mt.mle, MA, {"theta1": 0.4}, 100, "constant", 0.3936, 0.0990),
        (mt.bcmde, AR, {"phi1": 0.7}, 50, "linear", 0.6667, 0.1385),
        (mt.bcmde, NOISE, {"d": 0.2}, 100, "linear", 0.1936, 0.0998),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(d >= 1/4|the model's MCSE)")
def test_published_cells(fit, model, params, length, trend, mean, sd):
    draws = model.simulate(params, (2000, length), seed=0)
    found = fit(draws, model, trend, by_chain=False, chain_axis=None, draw_axis=1).params[
        next(iter(params))
    ]
    assert found.mean() == pytest.approx(mean, abs=3 * sd * np.sqrt(1 / 1000 + 1 / 2000))
    assert found.std() == pytest.approx(sd, rel=0.1)


@pytest.mark.filterwarnings("ignore:.*d >= 1/4")
def test_a_published_cell_of_the_oracle():
    # Table 1 of arXiv:1904.08276, d = 0.25: bias -0.006, SD 0.044.
    draws = NOISE.simulate({"d": 0.25}, (150, 400), seed=0).T[None]
    found = mt.ecf(draws, NOISE, mean=0, scale=1, progressbar=False).params["d"]
    assert found.mean() - 0.25 == pytest.approx(-0.006, abs=0.012)
    assert found.std() == pytest.approx(0.044, rel=0.2)


@pytest.mark.parametrize(
    "fit", [*FITS, lambda *a, **k: mt.bcmde(*a, lags=[1, 2, 5], weights="optimal", **k)]
)
def test_standard_errors_match_the_spread(fit):
    found = fit(10 + 3 * arma((1, 1000, 300), [], [0.4]), MA, progressbar=False)
    for name, truth in {"theta1": 0.4, "sigma": 3}.items():
        assert found.params[name].mean() == pytest.approx(truth, rel=0.03)
        assert np.median(found.se[name]) == pytest.approx(found.params[name].std(), rel=0.15)
    assert found.converged.all()
    assert not found.at_bound.any()


@pytest.mark.parametrize("fit", FITS)
def test_one_result_type_with_labels(fit):
    data = dataset()
    pooled = fit(data, AR)
    apart = fit(data, AR, by_chain=True, var_names="theta")
    assert pooled.params["phi1"]["theta"].dims == ("school",)
    assert apart.se["phi1"]["theta"].dims == ("chain", "school")
    alone = fit(data["theta"].values[2, :, 1], AR)
    assert apart.summary().loc[("theta[B]", 2), "phi1"] == pytest.approx(
        alone.params["phi1"], abs=1e-5
    )
    phi, sigma = alone.params.values()
    assert alone.tavc == pytest.approx((sigma / (1 - phi)) ** 2)
    covariance = toeplitz(sigma**2 / (1 - phi**2) * phi ** np.arange(400))
    assert alone.mcse == pytest.approx(np.sqrt(covariance.mean()))


@pytest.mark.parametrize("fit", FITS)
def test_a_trend_is_removed(fit):
    x = arma((2, 300), [0.5])
    wave = np.sin(np.arange(300) / 30)
    for trend, added in (("linear", np.arange(300.0)), (wave, 40 * wave)):
        assert fit(x + added, AR, trend).params["phi1"] == pytest.approx(
            fit(x, AR, trend).params["phi1"], abs=1e-5
        )
    noise = 3 * arma((2, 300))
    assert fit(noise, mt.ARMA(0, 0)).params["sigma"] == pytest.approx(noise.std(), rel=0.05)


def test_an_unattainable_autocorrelation_ends_on_the_bound():
    with pytest.warns(mt.TAVCWarning, match="under half"):
        fit = mt.bcmde(arma((1, 500), [0.9]), MA)
    assert "on a bound" in repr(fit)
    assert fit.at_bound
    assert fit.params["theta1"] == pytest.approx(0.999)
    assert np.isnan(fit.se["theta1"])


def test_no_standard_error_is_claimed_beyond_a_quarter():
    draws = NOISE.simulate({"d": 0.35}, (4, 1000), seed=0)
    with pytest.warns(mt.TAVCWarning, match="d >= 1/4"):
        fit = mt.bcmde(draws, NOISE)
    assert fit.params["d"] == pytest.approx(0.35, abs=0.05)
    assert np.isnan(fit.se["d"])
    assert fit.tavc == np.inf


@pytest.mark.parametrize(
    ("weight", "transform"),
    [
        ("gaussian", lambda r: np.exp(-r / 2)),
        ("laplace", lambda r: 1 / (1 + r / 2)),
        ("cauchy", lambda r: np.exp(-np.sqrt(r))),
    ],
)
def test_nodes_integrate_their_weight(weight, transform):
    nodes = weight_nodes(weight, 3, 2048)
    point = np.array([[0.8, -0.5, 1.1]])
    waves = block_means(nodes, point).wave
    assert_allclose(waves[0] + 1j * waves[1], np.exp(1j * nodes @ point[0]), atol=1e-9)
    assert waves[0].mean() == pytest.approx(transform((point**2).sum()), abs=0.015)


def test_the_oracle_minimises_the_closed_form():
    x = arma((1, 500), [0.5])[0]
    blocks = sliding_window_view(x, 3)

    def objective(theta):
        g = toeplitz(theta[1] ** 2 / (1 - theta[0] ** 2) * theta[0] ** np.arange(3))
        forms = np.einsum("ij,jk,ik->i", blocks, np.linalg.inv(np.eye(3) + g), blocks)
        cross = np.exp(-forms / 2).mean() / np.sqrt(np.linalg.det(np.eye(3) + g))
        return np.linalg.det(np.eye(3) + 2 * g) ** -0.5 - 2 * cross

    expected = minimize(objective, [0.5, 1], method="Nelder-Mead").x
    assert_allclose(list(mt.ecf(x, AR, mean=0, scale=1).params.values()), expected, atol=0.003)


@pytest.mark.parametrize("estimator", ["simulation", "control_variates"])
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (AR, {"phi1": 0.6, "sigma": 50}),
        (mt.PoissonAR(), COUNTS),
        (mt.PoissonAR(), COUNTS | {"beta": 7, "sigma": 0.2}),
    ],
)
def test_simulated_estimators_recover_the_truth_and_repeat(estimator, model, truth):
    draws = model.simulate(truth, (4, 1000), seed=1)
    fit, again, other = (mt.ecf(draws, model, estimator=estimator, seed=seed) for seed in (3, 3, 4))
    assert fit.params == again.params != other.params
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.se[name] < 0.5 * max(abs(value), 0.4)


class UniformMovingAverage:
    def __init__(self):
        self.bounds = {"level": (-np.inf, np.inf), "theta": (-1, 1)}

    def start(self, draws):
        return {"level": draws.mean() + 0.1, "theta": 0}

    def simulate_blocks(self, params, shape, rng):
        noise = rng.uniform(-1, 1, (shape[0], shape[1] + 1))
        return params["level"] + noise[:, 1:] + params["theta"] * noise[:, :-1]


def test_a_model_of_the_users_own():
    model = UniformMovingAverage()
    truth = {"level": 100, "theta": 0.5}
    fit = mt.ecf(model.simulate_blocks(truth, (4, 1000), np.random.default_rng(0)), model)
    assert all(
        abs(fit.params[name] - value) < 3 * fit.se[name] < 0.15 for name, value in truth.items()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: mt.bcmde(x, mt.ARMA(2, 1), lags=2), "Too few lags"),
        (lambda x: mt.ecf(x, mt.ARMA(2, 1), block_length=3), "Too few lags"),
        (lambda x: mt.ecf(x, mt.PoissonAR()), "needs counts.*'x' holds"),
        (lambda x: mt.ecf(x, mt.PoissonAR(), estimator="oracle"), "Gaussian"),
        (lambda x: mt.ecf(x, mt.PoissonAR), "not its class"),
        (lambda x: mt.ecf(x, object()), "lacks bounds"),
        (lambda x: mt.whittle(x, mt.PoissonAR()), "mt.ecf"),
        (lambda x: mt.mde(x, AR, "cubic"), "trend 'cubic'"),
        (lambda x: mt.mde(x, AR, np.ones(7)), "a row for each"),
        (lambda x: mt.mde(x, AR, "linear", mean=0), "not both"),
        (lambda x: mt.mde(x, AR, lags=2, weights=[[1, 2], [2, 1]]), "positive definite"),
        (lambda x: mt.mde(x, AR, lags=100), "less than the chain length"),
        (lambda x: mt.mle(np.tile(x, 300), NOISE), "limited to 20,000"),
        (lambda x: mt.long_memory(x, AR), "with d"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(arma((2, 100)))


def test_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    mt.ecf(arma((1, 100, 3)), AR)
    assert "ecf: 3 of 3 fits" in capsys.readouterr().err
