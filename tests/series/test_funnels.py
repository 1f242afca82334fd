import numpy as np
import pytest

from mcmc_tavc.series.funnels import find_funnels

SHAPE = (4, 500)


def hierarchy(seed=0):
    """Give exact draws of mu, tau, z and theta = mu + tau * z, where log tau is standard normal."""
    rng = np.random.default_rng(seed)
    mu = rng.normal(0, 30, (*SHAPE, 1))
    tau = np.exp(rng.normal(size=(*SHAPE, 1)))
    z = rng.normal(size=(*SHAPE, 8))
    return mu, tau, z, mu + tau * z


def search(*variables, **statistics):
    numbers = np.repeat(np.arange(len(variables)), [each.shape[2] for each in variables])
    return find_funnels(list(np.concatenate(variables, axis=2)), numbers, **statistics)


@pytest.mark.parametrize("power", [1, -2])
def test_effects_about_a_moving_mean_are_named_with_their_sd_or_precision(power):
    mu, tau, _, theta = hierarchy()
    log_tau = np.log(tau[..., 0])
    diverging = log_tau < -2
    (funnel,) = search(mu, tau**power, theta, energy=list(8 * log_tau), diverging=list(diverging))
    assert funnel.scale == 1
    assert funnel.scalars.tolist() == list(range(2, 10))
    assert funnel.neck_is_low == (power > 0)
    assert funnel.divergences_in_neck == diverging.sum()
    # The outer fifths of a standard normal have means of ±1.40.
    assert funnel.energy_rise == pytest.approx(8 * 2.8, rel=0.1)
    # E[tau² | high fifth] / E[tau² | low fifth] = Φ(2 - 0.84) / Φ(-2 - 0.84) = 19.8².
    assert funnel.spread_ratio == pytest.approx(19.8, rel=0.25)


def test_the_means_of_the_effects_are_not_named_with_them():
    _, tau, _, theta = hierarchy()
    # A slow chain gives the means a small spread in the neck.
    means = tau * np.random.default_rng(1).normal(size=(*SHAPE, 2))
    (funnel,) = search(means, tau, theta)
    assert funnel.scalars.tolist() == list(range(3, 11))


def test_a_deterministic_beside_its_non_centred_form_is_not_named():
    mu, tau, z, theta = hierarchy()
    assert search(mu, tau, z, theta) == []
    assert search(tau, z[..., :1], tau * z[..., :1]) == []


def test_a_stuck_chain_does_not_hide_the_scale():
    mu, tau, _, theta = hierarchy()
    for values in (mu, tau, theta):
        values[0] = values[0, mu[0].argmin()]
    assert [funnel.scale for funnel in search(mu, tau, theta)] == [1]


def test_correlated_skewed_scalars_are_no_funnel():
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(*SHAPE, 1))
    assert search(np.exp(shared), np.exp(shared + rng.normal(size=shared.shape))) == []


def test_a_scale_is_found_behind_a_large_variable_and_degenerate_scalars():
    _, tau, _, theta = hierarchy()
    large = np.random.default_rng(1).normal(size=(*SHAPE, 1000))
    large[..., :4] = [0, np.nan, np.inf, 1e300]
    assert [funnel.scale for funnel in search(large, tau, theta)] == [1000]


def test_short_or_constant_chains_have_no_funnel():
    _, tau, _, theta = hierarchy()
    assert search(tau[:, :20], theta[:, :20]) == []
    assert search(np.ones((*SHAPE, 3))) == []


def test_the_tip_has_its_depth_and_its_share_of_repeated_draws():
    mu, tau, _, theta = hierarchy()
    (funnel,) = search(mu, tau, theta)
    assert funnel.repeats_in_tip == 0
    # E[tau²] is e² (Φ(-1.16) - Φ(-2.84)) / 0.6 = 1.49 between the ends, and e² Φ(-4.05) / 0.02
    # = 0.0093 in the tip.
    assert funnel.tip_ratio == pytest.approx(np.sqrt(1.49 / 0.0093), rel=0.25)
    (doubled,) = search(*(np.repeat(each, 2, axis=1) for each in (mu, tau, theta)))
    assert doubled.repeats_in_tip == pytest.approx(0.5, abs=0.02)


def test_a_discrete_scale_does_not_look_stuck_in_its_tip():
    rng = np.random.default_rng(0)
    scale = rng.choice([0.1, 1, 10], (*SHAPE, 1))
    (funnel,) = search(scale, scale * rng.normal(size=(*SHAPE, 8)))
    assert funnel.repeats_in_tip == 0
