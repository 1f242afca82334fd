"""A rewritten PyMC model has the user's posterior, for every distribution and any form.

The Jacobian comes from differences here, so it is independent of the package's own.
"""

from functools import cache

import numpy as np
import pymc as pm
import pytensor
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mcmc_tavc as mt
from mcmc_tavc.forms.form import Form
from mcmc_tavc.samplers.pymc.hierarchy.effects import PyMCEffect
from mcmc_tavc.samplers.pymc.reuse.memory import Reuse
from mcmc_tavc.samplers.pymc.sampled_model import SampledModel

STEP = 1e-6


def factor():
    return pm.LKJCholeskyCov("factor", n=3, eta=2, sd_dist=pm.Exponential.dist(1, shape=3))[0]


def walk(name, mu, sd):
    return pm.GaussianRandomWalk(name, mu, sd, init_dist=pm.Normal.dist(1, 2), shape=3)


EFFECTS = {
    "normal": lambda mu, sd: pm.Normal("x", mu * np.arange(3), sd**2 + 1),
    "by_tau": lambda mu, sd: pm.Normal("x", mu, tau=sd, shape=(2, 3)),
    "scalar": lambda mu, sd: pm.Normal("x", mu, sd),
    "log_normal": lambda mu, sd: pm.LogNormal("x", mu, sd, shape=3),
    "student_t": lambda mu, sd: pm.StudentT("x", pm.Gamma("nu", 5, 1), mu=mu, sigma=sd, shape=3),
    "laplace": lambda mu, sd: pm.Laplace("x", mu, sd, shape=3),
    "zero_sum": lambda mu, sd: pm.ZeroSumNormal("x", sd, shape=3),
    "zero_sum_table": lambda mu, sd: pm.ZeroSumNormal("x", sd, n_zerosum_axes=2, shape=(3, 3)),
    "walk": lambda mu, sd: walk("x", mu, sd),
    "multivariate": lambda mu, sd: pm.MvNormal("x", mu * np.ones(3), chol=factor(), shape=(2, 3)),
    "nested": lambda mu, sd: pm.Normal("x", pm.Normal("a", mu, sd, shape=2)[[0, 0, 1]], sd),
    "horseshoe": lambda mu, sd: pm.Normal("x", 0, sd * pm.HalfCauchy("local", 1, shape=3)),
    "non_centred": lambda mu, sd: mu + sd * pm.Normal("x", shape=3),
    "non_centred_multivariate": lambda mu, sd: (factor() @ pm.Normal("x", shape=(3, 2))).T,
}


def model_with(effect):
    with pm.Model() as model:
        values = effect(pm.Normal("mu"), pm.HalfNormal("sd"))
        pm.Potential("data", -((values - 0.5) ** 2).sum())
    return model


def compiled(model, outputs):
    """Make a function of a flat point. It runs in Python, since it is called only a few times."""
    function = pytensor.function(
        model.value_vars, outputs, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    shapes = [np.shape(each) for each in model.initial_point().values()]
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])

    def of_vector(vector):
        parts = map(np.reshape, np.split(vector, ends[:-1]), shapes)
        return np.concatenate([np.ravel(each) for each in function(*parts)])

    return of_vector, ends[-1]


@cache
def both_models(name):
    original = model_with(EFFECTS[name])
    hierarchy = SampledModel(original, None, True, Reuse(original)).hierarchy
    new = hierarchy.model
    unconstrained = []
    for rv in original.free_RVs:
        transform = original.rvs_to_transforms[rv]
        value = new[rv.name]
        unconstrained.append(value if transform is None else transform.forward(value))
    to_original, size = compiled(new, new.replace_rvs_by_values(unconstrained))
    old_density, new_density = (compiled(each, [each.logp()])[0] for each in (original, new))
    return hierarchy, size, to_original, old_density, new_density


@pytest.mark.parametrize("name", EFFECTS)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**30), log_precision=st.floats(-3, 3))
def test_the_density_is_the_originals_times_the_jacobian(name, seed, log_precision):
    hierarchy, size, to_original, old_density, new_density = both_models(name)
    assert "x" in hierarchy.variables.values()
    rng = np.random.default_rng(seed)
    hierarchy.use(
        {
            coordinate: Form(rng.lognormal(log_precision, 1, p.shape), rng.normal(size=p.shape))
            for coordinate, (p, _) in hierarchy.non_centred.items()
        }
    )
    point = rng.uniform(-1, 1, size)
    at_point = to_original(point)
    jacobian = [(to_original(point + STEP * unit) - at_point) / STEP for unit in np.eye(size)]
    expected = old_density(at_point) + np.linalg.slogdet(jacobian)[1]
    assert_allclose(new_density(point), expected, atol=1e-3)


def ordered(mu, sd):
    transform = pm.distributions.transforms.ordered
    return pm.Normal("x", mu, sd, shape=3, transform=transform, initval=[0, 1, 2])


@pytest.mark.parametrize(
    ("effect", "reason"),
    [
        (ordered, "ordered"),
        (lambda mu, sd: pm.TruncatedNormal("x", mu, sd, lower=0, shape=3), "no exact"),
        (lambda mu, sd: pm.Gamma("x", sd, 1, shape=3), "no exact"),
    ],
)
def test_what_cannot_be_rewritten_exactly_is_left_alone(effect, reason):
    model = model_with(effect)
    sampled = SampledModel(model, None, True, Reuse(model))
    assert sampled.model is model
    assert reason in sampled.left_alone["x"]


def test_a_regression_is_no_hierarchy():
    with pm.Model() as model:
        slopes = pm.Normal("offset", shape=2)
        pm.Normal("y", np.ones((3, 2)) @ slopes, pm.HalfNormal("sigma"), observed=[1, 2, 3])
    assert SampledModel(model, None, True, Reuse(model)).model is model


def test_a_rewriting_that_would_change_the_posterior_is_dropped(monkeypatch):
    free_variable = PyMCEffect.free_variable

    def too_wide(self, name, family, location, scale, *others):
        return free_variable(self, name, family, location, 1.01 * scale, *others)

    monkeypatch.setattr(PyMCEffect, "free_variable", too_wide)
    # A graph that has passed the check is not checked again, so this one is unlike the others.
    with model_with(EFFECTS["normal"]) as model:
        pm.Normal("unlike")
    with pytest.warns(mt.TAVCWarning, match="left as it was written.*log density would change"):
        assert SampledModel(model, None, True, Reuse(model)).model is model
