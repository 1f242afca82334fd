import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcmc_tavc.run.metric import corrected_inverse_mass, estimate_inverse_mass
from mcmc_tavc.run.plan import Plan
from mcmc_tavc.run.windows import windows_of


def normal_draws(covariance, count, seed=0):
    rng = np.random.default_rng(seed)
    positions = rng.multivariate_normal(np.zeros(len(covariance)), covariance, count)
    return positions + 7, -positions @ np.linalg.inv(covariance)


def test_a_few_draws_undo_a_narrow_ridge():
    scales = np.array([1e-3, 1, 100])
    covariance = (0.999 + 0.001 * np.eye(3)) * np.outer(scales, scales)
    estimate = estimate_inverse_mass(*normal_draws(covariance, 15), "learned")
    # Directions that are off by less than a factor of 2 are left as they are.
    left_over = np.linalg.eigvals(np.linalg.solve(estimate, covariance)).real
    assert np.all((left_over > 0.49) & (left_over < 2.01))


@given(st.integers(0, 100))
def test_independent_scalars_get_their_variances_and_no_matrix(seed):
    variances = np.geomspace(1e-4, 1e4, 30)
    estimate = estimate_inverse_mass(*normal_draws(np.diag(variances), 20, seed), "learned")
    np.testing.assert_allclose(estimate, variances)


def test_the_kind_that_is_asked_for_is_kept():
    draws = normal_draws(0.99 + 0.01 * np.eye(2), 30)
    assert estimate_inverse_mass(*draws, "diagonal").shape == (2,)
    assert estimate_inverse_mass(*normal_draws(np.eye(2), 30), "dense").shape == (2, 2)


def test_a_stuck_chain_gives_no_metric():
    assert estimate_inverse_mass(np.ones((20, 3)), np.ones((20, 3)), "learned") is None


@given(st.integers(0, 1000), st.sampled_from([0, 1e-200, 1, 1e200, np.inf]))
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_draws_give_a_positive_definite_metric(seed, gradient_size):
    positions, gradients = np.random.default_rng(seed).normal(size=(2, 12, 4))
    gradients[:, 0] *= gradient_size
    estimate = estimate_inverse_mass(positions, gradients, "dense")
    if estimate is not None:
        matrix = np.diag(estimate) if estimate.ndim == 1 else estimate
        assert np.isfinite(np.linalg.cholesky(matrix)).all()


@given(st.integers(50, 3000))
def test_windows_fill_the_tuning_and_end_with_the_step_size_alone(tune):
    windows = windows_of(Plan(tune, "learned", 0.8))
    assert sum(window.length for window in windows) == tune
    assert all(window.draws_for_metric for window in windows[:-1])
    assert (windows[-1].draws_for_metric, windows[-1].max_depth) == (0, None)


def test_an_old_metric_is_turned_to_a_new_correlation():
    old, new = (np.array([[1, rho], [rho, 1]]) for rho in (0.95, -0.95))
    positions = np.random.default_rng(0).multivariate_normal([0, 0], new, 16)
    corrected = corrected_inverse_mass(old, positions, -positions @ np.linalg.inv(new))
    assert np.allclose(corrected, new, atol=0.15)
