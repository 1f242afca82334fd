"""The TAVC matrix, the multivariate ESS and its minimum, against definitions and known truths."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.stattools import acovf, levinson_durbin

import mcmc_tavc as mt
from tests.support import arma, dataset

PHI = np.array([0.9, 0.0, 0.5, -0.4])
MIXING = np.array([[1, 0, 0, 0], [0.3, 100, 0, 0], [1, 1, 0.01, 0], [0, 2, 1, 1]])


def mixed(shape, seed=0):
    """Give linear mixtures of independent AR(1) series, and their true TAVC matrix."""
    sources = [arma(shape, [phi], seed=4 * seed + index) for index, phi in enumerate(PHI)]
    return np.stack(sources, axis=-1) @ MIXING.T, MIXING / (1 - PHI) ** 2 @ MIXING.T


def batch_means(draws, size):
    centre = np.concatenate(draws).mean(axis=0)
    means = [
        chain[start : start + size].mean(axis=0) - centre
        for chain in draws
        for start in range(0, len(chain) - size + 1, size)
    ]
    return size * sum(np.outer(mean, mean) for mean in means) / (len(means) - 1)


def test_a_window_gives_lugsail_batch_means():
    draws, _ = mixed((2, 2003))
    draws = [draws[0], draws[1, :1500]]
    plain = batch_means(draws, 20)
    np.testing.assert_allclose(mt.tavc_matrix(draws, 20, estimator="batch_means"), plain)
    lugsail = 2 * plain - batch_means(draws, 6)
    np.testing.assert_allclose(mt.tavc_matrix(draws, 20), lugsail)
    np.testing.assert_allclose(mt.tavc_matrix(draws, 5), batch_means(draws, 5))
    ratio = np.linalg.det(np.cov(np.concatenate(draws).T)) / np.linalg.det(lugsail)
    assert mt.multi_ess(draws, 20) == pytest.approx(3503 * ratio**0.25)


def test_lugsail_gives_way_where_it_is_not_positive_definite():
    draws = np.diff(arma((1, 1001, 2)), axis=1)
    assert np.linalg.eigvalsh(2 * batch_means(draws, 12) - batch_means(draws, 4)).min() < 0
    np.testing.assert_allclose(mt.tavc_matrix(draws, 12), batch_means(draws, 12))


def test_the_default_window_of_batch_means_is_that_of_liu_vats_and_flegal():
    n = 3000
    chain = np.stack([arma((1, n), phi)[0] for phi in ([0.3, 0.2, 0.3], [0.8], [])], axis=-1)
    tavcs = []
    biases = []
    for column in chain.T:
        gamma = acovf(column, nlag=3)
        partial = levinson_durbin(gamma, 3, isacov=True)[2][1:]
        order = int(np.cumprod(abs(partial) > 1.959964 / np.sqrt(n)).sum())
        variance, phi = levinson_durbin(gamma, order, isacov=True)[:2] if order else (gamma[0], [])
        model = arma_acovf(np.r_[1, -np.array(phi)], [1], 2000, variance)
        tavcs.append(variance / (1 - sum(phi)) ** 2)
        biases.append(2 * np.arange(2000) @ model)
    size = int(np.cbrt(n * np.sum(np.square(biases)) / np.sum(np.square(tavcs))))
    found = mt.tavc_matrix(chain[None], estimator="batch_means")
    np.testing.assert_allclose(found, batch_means([chain], size))


def test_the_default_finds_the_true_matrix_in_every_direction():
    draws, truth = mixed((4, 20_000))
    ratios = np.linalg.eigvals(np.linalg.solve(truth, mt.tavc_matrix(draws)))
    np.testing.assert_allclose(ratios, 1, atol=0.15)
    ess = 80_000 * np.prod((1 - PHI) / (1 + PHI)) ** 0.25
    assert mt.multi_ess(draws) == pytest.approx(ess, rel=0.05)


def test_the_joint_region_covers():
    runs = mixed((800, 500))[0].reshape(200, 4, 500, 4)
    means = runs.mean(axis=(1, 2))
    distances = [
        2000 * mean @ np.linalg.solve(mt.tavc_matrix(run), mean)
        for run, mean in zip(runs, means, strict=True)
    ]
    assert 0.9 < np.mean(distances <= chi2.ppf(0.95, 4)) < 0.99


@given(st.integers(0, 1000))
def test_the_default_follows_any_linear_map(seed):
    draws = mixed((2, 500))[0] / [1, 100, 1, 1]
    rng = np.random.default_rng(seed)
    linear = (np.eye(4) + 0.2 * rng.normal(size=(4, 4))) * 10.0 ** rng.integers(-9, 9, (4, 1))
    expected = linear @ mt.tavc_matrix(draws) @ linear.T
    np.testing.assert_allclose(mt.tavc_matrix(draws @ linear.T), expected, 1e-5)


def test_one_scalar_gets_its_usual_tavc():
    draws = arma((4, 500), [0.7])
    assert mt.tavc_matrix(draws).item() == pytest.approx(mt.tavc(draws))


@pytest.mark.parametrize("window", [None, 12])
def test_redundant_and_degenerate_scalars_spoil_no_others(window):
    data = dataset()
    clean = mt.tavc_matrix(data, window)
    ess = mt.multi_ess(data, window)
    assert list(clean) == list(clean.index) == ["mu", "theta[A]", "theta[B]", "theta[C]"]
    data["total"], data["fixed"] = data["theta"].sum("school"), 0 * data["mu"]
    data["broken"] = data["mu"].where(data["draw"] != 3)
    with pytest.warns(mt.TAVCWarning, match="'fixed': constant.*'broken': NaN"):
        matrix = mt.tavc_matrix(data, window)
        same = mt.multi_ess(data, window)
    assert same == pytest.approx(ess)
    np.testing.assert_allclose(matrix.iloc[:4, :4], clean)
    assert matrix.loc["total", "total"] == pytest.approx(clean.iloc[1:, 1:].sum(axis=None))
    assert matrix.loc["fixed", "mu"] == 0
    assert matrix["broken"].isna().all()


def test_too_many_scalars_for_the_run_get_a_warning_or_are_refused():
    draws = arma((2, 100, 50))
    with pytest.warns(mt.TAVCWarning, match="effective draws are too few for 50 scalars"):
        mt.tavc_matrix(draws)
    with pytest.warns(mt.TAVCWarning, match="20 batches are too few"):
        assert np.isnan(mt.multi_ess(draws, 10))
    with pytest.raises(ValueError, match="at most 2,000 scalars"):
        mt.multi_ess(np.zeros((1, 30, 2001)))


def test_variables_of_different_runs_are_refused():
    with pytest.raises(ValueError, match="same draws"):
        mt.tavc_matrix({"a": arma((2, 100)), "b": arma((2, 90))})


def test_min_ess_has_its_closed_forms_and_limit():
    assert mt.min_ess(1) == round(4 * chi2.ppf(0.95, 1) / 0.05**2) == 6146
    assert mt.min_ess(2, 0.02, 0.1) == round(np.pi * -2 * np.log(0.1) / 0.02**2)
    assert mt.min_ess(10**8) == pytest.approx(2 * np.pi * np.e / 0.05**2, rel=1e-3)


@pytest.mark.parametrize("function", [mt.tavc_matrix, mt.multi_ess, partial(mt.mcse_of, np.sum)])
def test_copied_chains_get_a_warning(function):
    with pytest.warns(mt.TAVCWarning, match="chain 2 is a copy of chain 0"):
        function(arma((2, 300, 2))[[0, 1, 0]])
