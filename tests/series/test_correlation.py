import numpy as np
import pytest
from scipy.special import expit, softmax

from mcmc_tavc.series.correlation import find_correlation

SHAPE = (4, 250)


def normals(count, seed=0):
    return np.random.default_rng(seed).normal(size=(*SHAPE, count))


def pair(correlation):
    first, noise = np.split(normals(2), 2, axis=2)
    return first, correlation * first + np.sqrt(1 - correlation**2) * noise


def search(*variables, ess=1000, gradients=None):
    numbers = np.repeat(np.arange(len(variables)), [each.shape[2] for each in variables])
    return find_correlation(list(np.concatenate(variables, axis=2)), numbers, ess, gradients)


@pytest.mark.parametrize(("unit", "unidentified"), [(1, True), (170, False)])
def test_a_pair_has_the_gain_and_vif_of_its_correlation(unit, unidentified):
    first, second = pair(-0.999)
    found = search(normals(3, seed=1), first, second / unit)
    (ridge,) = found.ridges
    assert ridge.scalars.tolist() == [3, 4]
    assert ridge.unidentified == unidentified
    assert not ridge.curved
    assert ridge.vif == pytest.approx(1 / (1 - 0.999**2), rel=0.2)
    assert found.gain == pytest.approx(np.sqrt(1.999 / 0.001), rel=0.25)


def test_the_gain_is_limited_by_the_gradients_that_were_spent():
    assert search(*pair(0.999), gradients=40_000).gain == pytest.approx(10)
    assert search(*pair(0.999), gradients=5_000).ridges == []


def test_a_curve_is_found_although_its_scalars_are_uncorrelated():
    first, noise = np.split(normals(2), 2, axis=2)
    (ridge,) = search(first, first**2 + 0.1 * noise).ridges
    assert ridge.curved
    assert ridge.scalars.tolist() == [0, 1]


@pytest.mark.parametrize("spread", [0.1, 0.3, 0.5])
@pytest.mark.parametrize(
    "link", [np.positive, np.exp, expit, np.square, lambda x: np.logaddexp(0, x)]
)
def test_the_effects_of_a_non_centred_hierarchy_are_no_curve(link, spread):
    mu = 0.3 + 0.1 * normals(1, seed=1)
    sigma = np.exp(spread * normals(1, seed=2))
    z = normals(8)
    assert not any(ridge.curved for ridge in search(mu, sigma, z, link(mu + sigma * z)).ridges)


def test_a_curve_is_still_found_beside_a_deterministic_that_explains_its_scatter():
    first, noise = np.split(normals(2), 2, axis=2)
    second = first**2 + 0.1 * noise
    (ridge,) = search(first, second, second - first**2).ridges
    assert ridge.curved
    assert ridge.scalars.tolist() == [0, 1]


def test_many_scalars_and_few_draws_are_no_ridge():
    found = search(normals(500)[:, :60], ess=240)
    assert found.ridges == []
    assert found.gain < 1.3


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x @ np.random.default_rng(1).normal(size=(3, 30)),
        lambda x: expit(1 + 0.2 * x.sum(axis=2, keepdims=True)),
        lambda x: np.exp(0.1 * x),
        lambda x: x[..., :1] ** 2,
        lambda x: normals(40, 1) - normals(40, 1).mean(axis=2, keepdims=True),
        lambda x: softmax(0.2 * normals(2, 1), axis=2),
    ],
    ids=["linear", "logistic", "exponential", "square", "sum to zero", "simplex"],
)
def test_functions_of_other_scalars_cost_nothing(function):
    sampled = normals(3)
    found = search(sampled, function(sampled).astype(np.float32))
    assert found.ridges == []
    assert found.gain < 1.3


def test_a_ridge_is_found_beside_its_deterministic_and_degenerate_scalars():
    first, second = pair(-0.99)
    degenerate = np.broadcast_to([0, np.nan, np.inf], (*SHAPE, 3))
    fitted = first + second * np.linspace(1, 2, 50)
    (ridge,) = search(fitted, degenerate, first, second).ridges
    assert ridge.scalars.tolist() == [53, 54]


def test_an_intercept_beside_every_level_of_a_factor_is_unidentified():
    intercept = normals(1, seed=1)
    (ridge,) = search(intercept, 0.05 * normals(3) - intercept).ridges
    assert ridge.scalars.tolist() == [0, 1, 2, 3]
    assert ridge.unidentified
