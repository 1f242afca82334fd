"""Rewriting the hierarchies of NumPyro models."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose, assert_array_equal
from numpyro import distributions as dist
from numpyro import sample
from numpyro.infer import Predictive
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

import mcmc_tavc as mt
from mcmc_tavc.forms.form import Form
from mcmc_tavc.samplers.jax.numpyro_hierarchy import RewrittenModel, Search
from mcmc_tavc.samplers.jax.numpyro_kernel import FORMS
from tests.samplers import schools
from tests.samplers.seeds import SEED


def multivariate(mu, sd):
    factor = sd * sample("factor", dist.LKJCholesky(2, 2))
    with numpyro.plate("group", 3):
        return sample("x", dist.MultivariateNormal(mu * jnp.ones(2), scale_tril=factor))


EFFECTS = {
    "normal": lambda mu, sd: sample("x", dist.Normal(mu, sd).expand([3]).to_event(1)),
    "log_normal": lambda mu, sd: sample("x", dist.LogNormal(mu, sd).expand([3])),
    "student_t": lambda mu, sd: sample("x", dist.StudentT(4, mu, sd).expand([3])),
    "laplace": lambda mu, sd: sample("x", dist.Laplace(mu, sd).expand([3])),
    "zero_sum": lambda mu, sd: sample("x", dist.ZeroSumNormal(sd, (3,))),
    "walk": lambda mu, sd: sample("x", dist.GaussianRandomWalk(sd, 3)),
    "multivariate": multivariate,
    "non_centred": lambda mu, sd: mu + sd * sample("x", dist.Normal().expand([3])),
}


def model_with(effect):
    def model():
        values = effect(sample("mu", dist.Normal()), sample("sd", dist.HalfNormal()))
        sample("y", dist.Normal(values.ravel()), obs=0.5)

    return model


@cache
def both_densities(name):
    """Give the two sides of the identity. JAX differentiates the map between the two models."""
    original = model_with(EFFECTS[name])
    hierarchy = RewrittenModel(original, (), {}, Search(original))
    trace = numpyro.handlers.trace(numpyro.handlers.seed(original, 0)).get_trace()
    sites = [site for site in trace if site not in ("y", "group")]
    old_point = unconstrain_fn(original, (), {}, {site: trace[site]["value"] for site in sites})
    vector, as_point = ravel_pytree(hierarchy.non_centred_point(old_point))

    def to_original(vector, forms):
        values = constrain_fn(hierarchy.model, (), {FORMS: forms}, as_point(vector), True)
        return unconstrain_fn(original, (), {}, {site: values[site] for site in sites})

    @jax.jit
    def densities(vector, forms):
        jacobian = jax.jacfwd(lambda own: ravel_pytree(to_original(own, forms))[0])(vector)
        old = -potential_energy(original, (), {}, to_original(vector, forms))
        new = -potential_energy(hierarchy.model, (), {FORMS: forms}, as_point(vector))
        return new, old + jnp.linalg.slogdet(jacobian)[1]

    return hierarchy, len(vector), densities


@pytest.mark.parametrize("name", EFFECTS)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**30), log_precision=st.floats(-2, 2))
def test_the_density_is_the_originals_times_the_jacobian(name, seed, log_precision):
    hierarchy, size, densities = both_densities(name)
    assert set(hierarchy.variables.values()) == {"x"}
    rng = np.random.default_rng(seed)
    forms = {
        coordinate: Form(rng.lognormal(log_precision, 1, p.shape), rng.normal(size=p.shape))
        for coordinate, (p, _) in hierarchy.non_centred.items()
    }
    assert_allclose(*densities(rng.uniform(-1, 1, size), forms), rtol=1e-3, atol=1e-3)


def test_a_truncated_effect_is_left_alone():
    search = Search(model_with(lambda mu, sd: sample("x", dist.TruncatedNormal(mu, sd, low=0))))
    assert (search.uses, list(search.left_alone)) == ({}, ["x"])


def eight_schools(errors, y=None):
    mu = sample("mu", dist.Normal(0, 5))
    tau = sample("tau", dist.HalfNormal(10))
    with numpyro.plate("school", len(errors)):
        sample("y", dist.Normal(sample("theta", dist.Normal(mu, tau)), errors), obs=y)


def test_the_centred_schools_get_their_answer_and_can_go_on(tmp_path):
    options = {"tune": "auto", "random_seed": SEED, "progressbar": False, "checkpoint": tmp_path}
    options |= {"dims": {"theta": ["school"]}, "coords": {"school": schools.NAMES}}
    start = {"mu": 1.0, "tau": 0.0, "theta": jnp.zeros(8)}
    data = (schools.ERRORS, schools.EFFECTS)
    first = mt.sample_numpyro(eight_schools, *data, ess=200, init_params=start, **options)
    result = mt.sample_numpyro(eight_schools, *data, ess=1000, **options)
    schools.assert_right(result)
    assert set(result.posterior) == {"mu", "tau", "theta"}
    assert result.posterior["theta"].dims == ("chain", "draw", "school")
    old = first.posterior["theta"]
    assert_array_equal(result.posterior["theta"][:, : old.sizes["draw"]], old)

    draws = {name: values.values[0] for name, values in result.posterior.items()}
    predicted = Predictive(eight_schools, draws)(jax.random.PRNGKey(0), np.full(8, 1e-3))
    assert_allclose(predicted["y"], draws["theta"], atol=0.01)
