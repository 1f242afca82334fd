"""Every sampler, set up on a standard normal ``mu`` with two entries.

A *flawed* run also has a problem in other variables: a funnel for NUTS, and otherwise chains in
two modes.
"""

import warnings
from functools import cache

import numpy as np

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_names
from tests.samplers.seeds import SEED

START = np.random.default_rng(SEED).normal(size=(8, 2))
MOST_RESUMES = 5


@cache
def pymc_model():
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("mu", shape=2)
        step = pm.NUTS()
    return model, step, step.sampling_state


def pymc_arguments():
    """One compiled step serves many runs."""
    model, step, fresh = pymc_model()
    step.sampling_state = fresh
    quick = {"tune": 100, "random_seed": SEED, "compute_convergence_checks": False}
    return {"model": model, "step": step, "chains": 2, **quick}


def pymc(**settings):
    return mt.sample(**pymc_arguments() | settings)


def pymc_in_turn(**settings):
    """The first chain chooses the length, which falls short with some seeds. Then go on."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The first chain chose", mt.TAVCWarning)
        idata = pymc(cores=1, **settings)
        for _ in range(MOST_RESUMES):
            if "tavc" in group_names(idata) and idata.tavc.attrs["stopped_by"] == "first_chain":
                idata = pymc(cores=1, **settings | {"resume": idata})
    return idata


def nutpie(model=None, **settings):
    options = {"nuts_sampler": "nutpie", "chains": 2, "random_seed": SEED}
    return mt.sample(model=model or pymc_model()[0], **options, **settings)


@cache
def slow_model():
    """nutpie runs freely, so only a slow model lets us see it while it tunes."""
    import pymc as pm

    with pm.Model() as model:
        angles = pm.Normal("mu", shape=2)[0] + np.arange(20_000)
        pm.Potential("nearly_zero", pm.math.sin(angles).mean())
    return model


@cache
def pymc_funnel():
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("mu", shape=2)
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 1)), shape=30)
    return model


def flawed_pymc(**settings):
    return pymc(model=pymc_funnel(), step=None, nuts_sampler="pymc", tune=300, **settings)


def flawed_nutpie(**settings):
    return nutpie(pymc_funnel(), **settings)


def stop_when(stop=None, draws=None, **settings):
    import pymc as pm

    with mt.stop_when(stop, draws, **settings):
        return pm.sample(**pymc_arguments())


def numpyro(**settings):
    import numpyro

    def model():
        numpyro.sample("mu", numpyro.distributions.Normal().expand([2]))

    return mt.sample_numpyro(model, chains=2, random_seed=SEED, **{"tune": 100} | settings)


def flawed_numpyro(**settings):
    import jax
    import numpyro
    from numpyro.distributions import Normal

    def model():
        numpyro.sample("mu", Normal().expand([2]))
        numpyro.sample("x", Normal(0, jax.numpy.exp(numpyro.sample("v", Normal()))).expand([30]))

    return mt.sample_numpyro(model, tune=300, chains=2, random_seed=SEED, **settings)


def flawed_blackjax(**settings):
    import blackjax
    import jax

    mala = blackjax.mala(lambda x: -0.5 * (x["mu"] @ x["mu"] + (abs(x["side"]) - 20) ** 2), 0.8)
    states = jax.vmap(mala.init)({"mu": START[:4], "side": np.array([20.0, 20, -20, -20])})
    return mt.sample_blackjax(mala, states, random_seed=SEED, **settings)


def blackjax(**settings):
    import blackjax
    import jax

    mala = blackjax.mala(lambda x: -0.5 * x["mu"] @ x["mu"], step_size=0.8)
    states = jax.vmap(mala.init)({"mu": START[:4]})
    return mt.sample_blackjax(mala, states, random_seed=SEED, **settings)


def ensemble(log_density=lambda x: -0.5 * (x * x).sum(axis=1), **options):
    import emcee

    sampler = emcee.EnsembleSampler(8, 2, log_density, vectorize=True, **options)
    sampler.random_state = np.random.RandomState(SEED).get_state()
    return sampler


def emcee(**settings):
    from emcee.moves import DEMove

    sampler = ensemble(moves=DEMove())
    sampler.parameter_names = {"mu": [0, 1]}
    return mt.sample_emcee(sampler, START, tune=100, **settings)


def flawed_emcee(**settings):
    import emcee

    def log_density(x):
        return -0.5 * (x[:, 0] ** 2 + (abs(x[:, 1]) - 20) ** 2)

    sampler = ensemble(log_density, moves=emcee.moves.GaussianMove(2.0))
    sampler.parameter_names = {"mu": 0, "side": 1}
    return mt.sample_emcee(sampler, START + np.outer([1, -1] * 4, [0, 20]), tune=100, **settings)
