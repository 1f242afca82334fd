"""Every step method that PyMC ships goes on as it was, with our results and with plain ones."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.step_methods.compound import BlockedStep

import mcmc_tavc as mt
from tests.samplers.seeds import SEED

# Compiling would take far longer than these short runs.
SLOW_MODE = {"mode": "FAST_COMPILE"}
QUIET = {"chains": 2, "cores": 1, "random_seed": SEED, "quiet": True, "progressbar": False}
QUIET |= {"compile_kwargs": SLOW_MODE, "compute_convergence_checks": False}
SD = np.array([0.1, 30])
TUNE = 600
DRAWS = 600


def wide_and_narrow():
    pm.Normal("x", 0, SD)
    return 0, SD


def binary():
    pm.Bernoulli("x", 0.3, shape=2)
    return 0.3, np.sqrt(0.21)


def categories():
    pm.Categorical("x", [0.25, 0.5, 0.25], shape=2)
    return 1, np.sqrt(0.5)


# Each step method's model, its options, and a statistic that shows what tuning has found.
METHODS = {
    "NUTS": (wide_and_narrow, {}, "step_size_bar"),
    "HamiltonianMC": (wide_and_narrow, {}, "step_size_bar"),
    "Metropolis": (wide_and_narrow, {"S": SD}, "scaling"),
    "DEMetropolisZ": (wide_and_narrow, {"S": SD, "scaling": 0.1}, "scaling"),
    "Slice": (wide_and_narrow, {"w": SD}, None),
    "BinaryMetropolis": (binary, {}, "p_jump"),
    "BinaryGibbsMetropolis": (binary, {}, None),
    "CategoricalGibbsMetropolis": (categories, {}, None),
}


def test_no_step_method_is_left_out():
    shipped = {
        name
        for name, kind in vars(pm.step_methods).items()
        if isinstance(kind, type) and issubclass(kind, BlockedStep) and kind is not BlockedStep
    }
    # DEMetropolis never calls back, and is refused.
    assert shipped == {*METHODS, "DEMetropolis"}


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@pytest.mark.parametrize(
    ("name", "sample"),
    [
        *((name, mt.sample) for name in METHODS),
        ("Metropolis", pm.sample),
        ("DEMetropolisZ", pm.sample),
    ],
)
def test_a_step_method_goes_on_without_tuning(name, sample):
    declare, options, tuned_statistic = METHODS[name]
    tuned = []
    with pm.Model() as model:
        mean, sd = declare()

        def step():
            return getattr(pm, name)(model.value_vars, compile_kwargs=SLOW_MODE, **options)

        first = sample(DRAWS, tune=TUNE, step=step(), **QUIET)
        idata = mt.sample(
            DRAWS,
            resume=first,
            step=step(),
            callback=lambda trace, draw: tuned.append(draw.tuning),
            **QUIET,
        )
    assert not any(tuned)
    if tuned_statistic is not None:
        statistic = idata.sample_stats[tuned_statistic]
        assert_allclose(statistic[:, -1], statistic[:, DRAWS - 1])

    old = idata.posterior["x"].values[:, :DRAWS]
    new = idata.posterior["x"].values[:, DRAWS:]
    assert (abs(new.mean(axis=(0, 1)) - mean) < 5 * mt.mcse(new)).all()
    assert (abs(new.std(axis=(0, 1)) - sd) < 5 * mt.mcse(new, "sd")).all()
    # Proposals of another width, or another metric, would change the length of the moves.
    old_moves, new_moves = (np.mean(np.diff(part, axis=1) ** 2, axis=(0, 1)) for part in (old, new))
    assert_allclose(np.log2(new_moves / old_moves), 0, atol=1)


def regression(predictor):
    with pm.Model() as model:
        slope = pm.Normal("slope", 0, 5)
        pm.Normal("y", slope * predictor + 0.1 * pm.Bernoulli("k", 0.5), observed=[1, 2, 3])
    return model


def test_a_compound_step_refuses_other_predictors():
    predictor = np.array([0.5, 1, 1.5])
    first = mt.sample(20, tune=20, model=regression(predictor), **QUIET)
    assert (
        mt.sample(5, resume=first, model=regression(predictor), **QUIET).posterior["k"].size == 50
    )
    with pytest.raises(ValueError, match=r"other data.*log density"):
        mt.sample(5, resume=first, model=regression(2 * predictor), **QUIET)


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@pytest.mark.parametrize("sample", [mt.sample, pm.sample])
def test_hamiltonian_mc_goes_on_after_a_rejected_proposal(sample):
    def step():
        # No energy error is small enough, so every proposal is rejected.
        return pm.HamiltonianMC(Emax=-1, max_steps=2, compile_kwargs=SLOW_MODE)

    with pm.Model():
        wide_and_narrow()
        first = sample(5, tune=5, step=step(), **QUIET)
        idata = mt.sample(5, resume=first, step=step(), **QUIET)
    assert not first.sample_stats["accepted"].any()
    assert idata.posterior.sizes["draw"] == 10


@pytest.mark.filterwarnings("ignore::mcmc_tavc.TAVCWarning")
@pytest.mark.parametrize(("sample", "most_error"), [(mt.sample, -1), (pm.sample, 1000)])
def test_hamiltonian_mc_refuses_other_predictors(sample, most_error):
    def run(predictor, sample, **options):
        with pm.Model():
            pm.Normal("y", pm.Normal("slope") * np.array(predictor), observed=[1, 2])
            # Such short steps are accepted, unless Emax forbids it.
            short = {"step_scale": 1e-6, "adapt_step_size": False, "max_steps": 2}
            step = pm.HamiltonianMC(Emax=most_error, compile_kwargs=SLOW_MODE, **short)
            return sample(5, step=step, initvals={"slope": 1.0}, **options, **QUIET)

    first = run([1, 2], sample, tune=0)
    with pytest.raises(ValueError, match=r"other data.*log density"):
        run([3, 4], mt.sample, resume=first)


def test_a_model_of_pymc_dims_goes_on():
    dims = pytest.importorskip("pymc.dims")
    if not hasattr(dims, "ZeroSumNormal"):
        pytest.skip("This version of pymc.dims has no ZeroSumNormal.")
    options = QUIET | {"nuts_sampler": "pymc", "compile_kwargs": None}
    with pm.Model(coords={"group": list("abc")}):
        dims.ZeroSumNormal("z", core_dims="group")
        first = mt.sample(20, tune=50, **options)
        idata = mt.sample(20, resume=first, **options)
    assert idata.posterior["z"].shape == (2, 40, 3)
    assert_allclose(idata.posterior["z"].sum("group"), 0, atol=1e-9)
