import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import yule_walker
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools
from statsmodels.tsa.arima_process import arma_acf

import mcmc_tavc as mt
from tests.support import arma, dataset

# statsmodels 0.15 warns of a new type of result, with an argument that 0.14 lacks.
pytestmark = pytest.mark.filterwarnings("ignore:.*returns a plain tuple:FutureWarning")

DRAWS = 5 + 3 * arma((2, 300, 3), [0.9, -0.3], [0.4])


def each_series(function):
    return np.apply_along_axis(function, 1, DRAWS)


def test_agreement_with_statsmodels():
    assert_allclose(
        mt.acovf(DRAWS, 30), each_series(lambda x: stattools.acovf(x, nlag=30)), atol=1e-9
    )
    assert_allclose(
        mt.acf(DRAWS, 30), each_series(lambda x: stattools.acf(x, nlags=30)), atol=1e-10
    )
    assert_allclose(
        mt.pacf(DRAWS, 30), each_series(lambda x: stattools.pacf(x, 30, "ldb")), atol=1e-10
    )
    upper = each_series(lambda x: np.diff(stattools.acf(x, nlags=30, alpha=0.1)[1])[:, 0] / 2)
    assert_allclose(
        mt.acf_bands(DRAWS, 30, "ma", ci_prob=0.9)[:, 1:, :, 1], upper[:, 1:], atol=1e-10
    )


def test_ljung_box_agrees_with_statsmodels():
    x = arma((1, 300))[0]
    found = mt.ljung_box(x, 12, fitted=2)
    expected = acorr_ljungbox(x, [12], model_df=2)
    assert_allclose([found.statistic, found.pvalue], expected.iloc[0], rtol=1e-10)
    assert found.df == 10
    with pytest.raises(ValueError, match="must exceed"):
        mt.ljung_box(x, 2, fitted=2)


def test_lag_takes_the_place_of_draw():
    found = mt.acf(dataset(), 5)
    assert found["theta"].dims == ("chain", "lag", "school")
    assert found["lag"].values.tolist() == list(range(6))
    assert mt.acf_bands(dataset(), 5)["theta"].dims == ("chain", "lag", "school", "ci_bound")
    assert mt.acf(DRAWS[0, :, 0]).shape == (76,)


def test_far_lags_and_short_chains_warn():
    with pytest.warns(mt.TAVCWarning, match="beyond n/4 = 75"):
        mt.acf(DRAWS, 76)
    with pytest.warns(mt.TAVCWarning, match="under 50 draws"):
        mt.pacf(DRAWS[:, :49])
    with pytest.raises(ValueError, match="less than the chain length"):
        mt.acf(DRAWS, 300)


@pytest.mark.parametrize(
    ("phi", "theta", "options"),
    [
        ([0.6], [], {}),
        ([], [0.6], {}),
        ([0.6], [], {"model": "ar1"}),
        ([], [0.6], {"model": "ma", "q": 1}),
        ([], [], {"model": "iid"}),
    ],
)
def test_bartlett_errors_cover_the_true_acf(phi, theta, options):
    draws = arma((1500, 1000), phi, theta)
    options = {**options, "chain_axis": 0}
    errors = abs(
        mt.acf(draws, 6, chain_axis=0) - arma_acf(np.r_[1, -np.array(phi)], np.r_[1, theta], 7)
    )
    covered = (errors <= 1.96 * mt.acf_se(draws, 6, **options))[:, 1:].mean(axis=0)
    assert ((covered >= 0.93) & (covered <= 0.97)).all()


def test_fit_ar_agrees_with_statsmodels():
    x = DRAWS[0, :, 0]
    fit = mt.fit_ar(x, 4)
    (coef, sigma, inverse) = yule_walker(x, 4, "mle", inv=True)
    assert_allclose(fit.coef, coef, atol=1e-10)
    assert_allclose([fit.sigma2, fit.tavc], [sigma**2, (sigma / (1 - coef.sum())) ** 2])
    assert_allclose(fit.se, sigma * np.sqrt(inverse.diagonal() / 300))
    assert_allclose(np.sort_complex(fit.roots), np.sort_complex(np.roots(np.r_[1, -coef])))
    assert_allclose(
        fit.residuals[4:], np.convolve(x - x.mean(), np.r_[1, -coef], "valid"), atol=1e-9
    )


@pytest.mark.parametrize(("criterion", "penalty"), [("aic", 2), ("bic", np.log(300))])
def test_the_order_minimises_the_criterion(criterion, penalty):
    def best(x):
        variances = [x.var()] + [yule_walker(x, k, "mle")[1] ** 2 for k in range(1, 11)]
        return np.argmin(300 * np.log(variances) + penalty * np.arange(11))

    fit = mt.fit_ar(DRAWS, criterion=criterion, max_order=10, by_chain=True)
    assert_allclose(fit.order, each_series(best))
    assert fit.coef.shape == (2, fit.order.max(), 3)
    assert_allclose((fit.coef != 0).sum(axis=1), fit.order)


def test_fit_ar_keeps_labels_and_is_the_ar_estimator():
    fit = mt.fit_ar(dataset())
    assert fit.coef["theta"].dims == ("lag", "school")
    assert fit.residuals["theta"].dims == ("chain", "draw", "school")
    assert_allclose(fit.tavc["theta"], mt.tavc(dataset(), "ar")["theta"])
    assert mt.fit_ar(DRAWS[0, :, 0], 0).coef.shape == (0,)


@pytest.mark.parametrize("phi", [0, 0.5, 0.95])
def test_the_verdict_passes_ar1(phi):
    table = mt.ar_diagnostics(arma((4, 1000, 300), [phi]))
    assert table["ar1_enough"].mean() >= 0.9
    assert 0.85 <= ((table["rho1_lower"] < phi) & (phi < table["rho1_upper"])).mean() <= 0.99


def test_the_verdict_rejects_arma_and_says_which_way():
    slow = mt.ar_diagnostics(arma((4, 1000, 100), [0.9], [-0.6]))
    assert slow["verdict"].str.endswith("too small").mean() >= 0.9
    assert (slow["ar_pvalue"] > 0.01).mean() > 0.9 > (slow["ar1_pvalue"] > 0.01).mean()
    assert mt.ar_diagnostics(arma((4, 1000), [1.2, -0.6]))["verdict"].iloc[0].endswith("too large")


def test_diagnostics_by_chain():
    table = mt.ar_diagnostics(dataset(), by_chain=True)
    x = dataset()["theta"].values[2, :, 1]
    row = table.loc["theta[B]", 2]
    fit = mt.fit_ar(x, 1)
    assert row["rho1"] == pytest.approx(stattools.acf(x)[1])
    assert row["tavc"] == pytest.approx(mt.tavc(x))
    expected = acorr_ljungbox(fit.residuals, [20], model_df=1)["lb_pvalue"].iloc[0]
    assert row["ar1_pvalue"] == pytest.approx(expected, abs=0.01)
