from functools import partial

import blackjax
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from numpyro.infer import HMC, MCMC, NUTS, SA, HMCGibbs

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_of
from mcmc_tavc.run.containers import new_result
from tests.samplers.contract import assert_described
from tests.samplers.seeds import SEED

QUIET = {"random_seed": SEED, "progressbar": False}


def schools(location, *, count):
    with numpyro.handlers.scope(prefix="prior"):
        sigma = numpyro.sample("sigma", dist.Gamma(20, 20))
    z = numpyro.sample("z", dist.Normal().expand([count]))
    numpyro.deterministic("theta", location + sigma * z)


def run_schools(**options):
    labels = {"dims": {"theta": ["side"]}, "coords": {"side": ["left", "right"]}}
    return mt.sample_numpyro(schools, 10.0, model_kwargs={"count": 2}, **labels | QUIET | options)


def test_numpyro_gives_constrained_draws_and_resumes_from_them_alone():
    first = run_schools(draws=200, tune=200, chains=2)
    bare = new_result({name: group_of(first, name) for name in ("posterior", "sample_stats")})
    idata = run_schools(resume=bare, stop=mt.StopRule(ess=1500))
    assert_described(idata)
    table = mt.summary(idata)
    sigma = next(label for label in table.index if label.endswith("sigma"))
    for label, mean in {sigma: 1, "theta[left]": 10}.items():
        assert abs(table.loc[label, "mean"] - mean) < 4 * table.loc[label, "mcse_mean"]


def test_wrong_coords_are_refused_before_tuning():
    with pytest.raises(ValueError, match="'side' has 3 labels"):
        run_schools(coords={"side": ["a", "b", "c"]}, monitor_vars="z", tune=10**9)


def test_a_gibbs_kernel_reports_numpyros_divergences():
    def model():
        numpyro.sample("k", dist.Normal())
        numpyro.sample("x", dist.Normal())

    def kernel():
        fixed = {"adapt_step_size": False, "adapt_mass_matrix": False, "trajectory_length": None}
        inner = HMC(model, step_size=5.0, num_steps=5, **fixed)
        return HMCGibbs(inner, lambda rng_key, **_: {"k": jax.random.normal(rng_key)}, ["k"])

    mcmc = MCMC(kernel(), num_warmup=5, num_samples=50, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(SEED), extra_fields=("hmc_state.diverging",))
    with pytest.warns(mt.TAVCWarning):
        idata = mt.sample_numpyro(kernel(), tune=5, draws=50, chains=1, **QUIET)
    assert idata.tavc.attrs["divergences"] == mcmc.get_extra_fields()["hmc_state.diverging"].sum()


def test_numpyro_takes_any_pytree_and_refuses_to_resume_another_density():
    def kernel(centre):
        return NUTS(potential_fn=lambda z: (z[0] ** 2 + ((z[1]["a"] - centre) ** 2).sum()) / 2)

    options = {"init_params": (0.0, {"a": np.full(2, 100.0)}), "tune": 50, "chains": 2, **QUIET}
    idata = mt.sample_numpyro(kernel(100), draws=100, **options)
    assert_allclose(idata.tavc["mean"], [0, 100, 100], atol=0.5)
    with pytest.raises(ValueError, match="log density"):
        mt.sample_numpyro(kernel(101), resume=idata, **options)


def log_density(x):
    return -0.5 * (x["log_sigma"] ** 2).sum()


def test_blackjax_nuts_from_a_list_of_states_with_a_transform():
    nuts = blackjax.nuts(log_density, step_size=0.8, inverse_mass_matrix=np.ones(1))
    states = [nuts.init({"log_sigma": start}) for start in np.linspace(-1, 1, 4)]
    idata = mt.sample_blackjax(
        nuts,
        states,
        stop=mt.StopRule(ess=1000),
        transform=lambda x: {"sigma": jax.numpy.exp(x["log_sigma"] / 4)},
        **QUIET,
    )
    assert_described(idata)
    # A log-normal with more skew would miss its mean by 4 MCSE with some seeds.
    assert abs(idata.tavc["mean"] - np.exp(0.5 / 4**2)) < 4 * idata.tavc["mcse_mean"]
    assert {"diverging", "energy", "tree_depth", "lp"} <= set(idata.sample_stats)
    with pytest.raises(ValueError, match="a state for each chain"):
        mt.sample_blackjax(nuts, states[0])


def test_blackjax_with_1024_chains(capsys):
    mala = blackjax.mala(log_density, step_size=0.9)
    states = jax.vmap(mala.init)({"log_sigma": np.random.default_rng(SEED).normal(size=1024)})
    idata = mt.sample_blackjax(mala, states, stop=mt.StopRule(ess=50_000), random_seed=SEED)
    assert (idata.tavc.attrs["target_met"], idata.posterior.sizes["chain"]) == (1, 1024)
    assert abs(idata.tavc["mean"]) < 4 * idata.tavc["mcse_mean"]
    assert "1,024 chains" in capsys.readouterr().err


def test_a_kernel_without_gradients_goes_on_with_its_own_data_only():
    def model(y):
        numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal())), obs=y)

    options = {"draws": 30, "tune": 30, "chains": 1, **QUIET}
    first = mt.sample_numpyro(SA(model), 0.0, **options)
    assert mt.sample_numpyro(SA(model), 0.0, resume=first, **options).posterior.sizes["draw"] == 60
    with pytest.raises(ValueError, match=r"other data.*define 'y' differ"):
        mt.sample_numpyro(SA(model), 8.0, resume=first, **options)

    plain = new_result(
        {"posterior": group_of(first, "posterior"), "observed_data": xr.Dataset({"y": 0.0})}
    )
    with pytest.raises(ValueError, match=r"other data.*values of 'y'"):
        mt.sample_numpyro(NUTS(model), 8.0, resume=plain, **options)


def test_blackjax_gives_each_chain_its_own_parameters():
    mala = partial(blackjax.mala, lambda x: -0.5 * x**2)
    states = jax.vmap(mala(step_size=1.0).init)(np.zeros(2))
    options = {"draws": 100, "parameters": {"step_size": np.array([1e-6, 0.5])}, **QUIET}
    first = mt.sample_blackjax(mala, states, **options)
    draws = mt.sample_blackjax(mala, states, resume=first, **options).posterior["x"]
    assert draws[0].std() < 0.1 < draws[1, 100:].std()
    with pytest.raises(ValueError, match="a row for each of 2 chains"):
        mt.sample_blackjax(mala, states, parameters={"step_size": 0.5})


def test_a_stochastic_gradient_algorithm_is_refused():
    sgld = blackjax.sgld(lambda position, batch: -position)
    with pytest.raises(ValueError, match="stochastic-gradient algorithm cannot be watched"):
        mt.sample_blackjax(sgld, jax.vmap(sgld.init)(np.zeros((4, 2))))


@pytest.mark.filterwarnings("ignore::mcmc_tavc.core.report.TAVCWarning")
def test_numpyro_tells_of_the_maximum_tree_depth():
    def model():
        numpyro.sample("x", numpyro.distributions.Normal(0, np.array([1, 1e4])))

    kernel = numpyro.infer.NUTS(model, adapt_mass_matrix=False, max_tree_depth=4)
    idata = mt.sample_numpyro(kernel, draws=100, tune=50, chains=2, progressbar=False)
    stats = idata.sample_stats
    assert (stats["reached_max_treedepth"] == (stats["n_steps"] == 15)).all()
    assert "tree_depth" in set(mt.diagnose(idata).findings["check"])
