"""Fitting a form to exact draws of effects whose data are one normal observation each."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mcmc_tavc.forms.fit import centring, fit_form
from mcmc_tavc.forms.form import EffectDraws, Form

NON_CENTRED = Form(np.zeros(1), np.zeros(1))


def exact_draws(error, y, seed=0):
    """Draw x ~ Normal(mu, sigma) given y ~ Normal(x, error), and give the gradients in e."""
    rng = np.random.default_rng(seed)
    mu = rng.normal(0, 0.3, (4000, 1))
    sigma = rng.lognormal(0, 0.3, (4000, 1))
    variance = 1 / (sigma**-2 + error**-2)
    x = rng.normal((mu / sigma**2 + y / error**2) * variance, variance**0.5)
    standard = (x - mu) / sigma
    return EffectDraws(standard, mu, sigma), -standard + sigma * (y - x) / error**2


@given(log_error=st.floats(-3, 3), y=st.floats(-2, 2))
def test_the_coordinate_of_a_fitted_form_is_independent_of_its_parents(log_error, y):
    effects, gradients = exact_draws(np.exp(log_error), y)
    z = fit_form(effects, gradients, NON_CENTRED).coordinate(effects)[:, 0]
    is_wide = effects.scale[:, 0] > 1
    assert 0.85 < z[is_wide].std() / z[~is_wide].std() < 1.15
    for parent in (effects.location, effects.scale):
        assert abs(np.corrcoef(z, parent[:, 0])[0, 1]) < 0.15


def test_the_fit_finds_the_observation():
    effects, gradients = exact_draws(error=0.2, y=1.5)
    form = fit_form(effects, gradients, NON_CENTRED)
    assert_allclose(form.precision, 25, rtol=0.1)
    assert_allclose(form.information / form.precision, 1.5, rtol=0.02)
    assert centring(effects, form) > 0.9


def test_an_effect_that_has_not_moved_keeps_its_form():
    ones = np.ones((50, 1))
    old = Form(np.array([2.0]), np.array([3.0]))
    assert_array_equal(fit_form(EffectDraws(ones, ones, ones), ones, old), old)
