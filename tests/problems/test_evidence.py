"""What a verdict rests on: constants, events that were never seen, and the run's own target."""

import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import mcmc_tavc as mt
from mcmc_tavc.run.containers import new_result
from tests.samplers import adapters
from tests.samplers.seeds import SEED
from tests.support import arma

QUIET = {"chains": 2, "random_seed": SEED, "quiet": True, "compute_convergence_checks": False}


def checks(result, **options):
    return set(mt.diagnose(result, **options).findings["check"])


def test_a_frozen_variable_denies_the_target_even_if_that_does_not_cover_it():
    with pm.Model(), pytest.warns(mt.TAVCWarning, match="width stayed at the first draw"):
        pm.Normal("mu")
        pm.Normal("width", 0, 1e-30)
        result = mt.sample(ess=100, tune=100, step=pm.Metropolis(), monitor_vars="mu", **QUIET)
    assert result.tavc.attrs["stopped_by"] == "problem"
    assert "stuck_chain" in checks(result)


def test_what_is_certain_gets_a_note_and_an_event_that_is_unseen_has_an_error():
    with pm.Model():
        load = pm.Normal("load")
        include = pm.Bernoulli("include", 0.5, initval=1)
        pm.Normal("y", 100 * include, observed=100)
        pm.Deterministic("failure", (load > 9).astype(float))
        pm.Deterministic("pair", pm.math.stack([load, 2.0]))
        options = {"tune": 100, "step": [pm.NUTS([load]), pm.BinaryGibbsMetropolis([include])]}
        result = mt.sample(ess=100, **options, **QUIET)
        with pytest.warns(mt.TAVCWarning, match="failure"):
            precise = mt.sample(200, mcse={"failure": 1e-4}, **options, **QUIET)

    assert result.tavc.attrs["target_met"]
    diagnosis = mt.diagnose(result)
    assert not diagnosis.findings["serious"].any()
    assert "include" in " ".join(diagnosis.notes)
    assert not precise.tavc.attrs["target_met"]
    assert precise.tavc["mcse_mean"].sel(parameter="failure") == pytest.approx(3 / 400)


def test_the_diagonal_of_a_correlation_matrix_is_no_fault():
    matrices = np.ones((4, 500, 2, 2))
    matrices[..., 0, 1] = matrices[..., 1, 0] = np.tanh(arma((4, 500)))
    assert mt.summary({"corr": matrices})["reliable"].all()


def test_diagnose_uses_the_target_of_the_run_unless_it_is_given_another():
    with pytest.warns(mt.TAVCWarning, match="cap"):
        missed = adapters.nutpie(ess=10_000, draws=1500, progressbar=False)
    assert "too_few_draws" in checks(missed)
    assert "too_few_draws" not in checks(missed, ess=400)


def test_a_verdict_does_not_outlive_a_change_to_its_draws():
    result = adapters.nutpie(ess=1000, progressbar=False)
    with warnings.catch_warnings(action="error", category=mt.TAVCWarning):
        mt.summary(result)
    length = result.posterior.sizes["draw"]
    for kept in (slice(length // 2, None), slice(length // 2), slice(None, None, 2)):
        with pytest.warns(mt.TAVCWarning, match="verdict"):
            mt.summary(result.sel(draw=kept))


def test_the_energy_does_not_jump_where_pymc_goes_on_from_nutpie():
    with pm.Model():
        pm.Normal("x", sigma=1e-3, shape=10)
        first = mt.sample(300, nuts_sampler="nutpie", **QUIET)
        more = mt.sample(300, resume=first, **QUIET)
    energy = more.sample_stats["energy"].values
    # The sd of the energy is 3.2, and the log determinant of nutpie's metric is 69.
    assert abs(energy[:, :300].mean() - energy[:, 300:].mean()) < 2
    assert "low_bfmi" not in checks(more)


def test_a_constraint_is_no_curved_ridge():
    angle = arma((4, 1000), [0.5]) / 2
    unit_vector = np.stack([np.sin(angle), np.cos(angle)], axis=-1)
    stats = {"n_steps": np.full((4, 1000), 30), "diverging": angle == angle.max()}
    posterior = xr.Dataset({"row": (("chain", "draw", "entry"), unit_vector)})
    record = xr.Dataset({"mean": 0.0}, attrs={"free_variables": '{"row": 1}'})
    groups = {"posterior": posterior, "tavc": record}
    assert "correlated" in checks(posterior, sample_stats=stats)
    assert "correlated" not in checks(new_result(groups), sample_stats=stats)
