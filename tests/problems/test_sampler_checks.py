"""Divergences, tree depth and E-BFMI, under each sampler's names."""

import numpy as np
import pytest
import xarray as xr

import mcmc_tavc as mt
from mcmc_tavc.data.groups import group_of
from tests.samplers.seeds import SEED
from tests.support import arma, dataset

SHAPE = (4, 1000)


def diagnosed(attrs=None, selectors=None, **stats):
    data = dataset(draws=1000)
    recorded = {name: (("chain", "draw"), values) for name, values in stats.items()}
    groups = {"posterior": data, "sample_stats": xr.Dataset(recorded, data["mu"].coords, attrs)}
    return mt.diagnose(xr.DataTree.from_dict(groups), **selectors or {})


@pytest.mark.parametrize("name", ["diverging", "divergent__"])
def test_divergences_are_counted_and_placed(name):
    diverging = dataset(draws=1000)["theta"].values[..., 1] < -2.3
    (row,) = diagnosed(**{name: diverging}).findings.itertuples()
    assert (row.check, row.parameter, row.value) == ("divergences", "theta[B]", diverging.sum())
    assert "theta[B] is low" in row.finding


def test_a_rare_divergence_is_a_note_and_one_more_a_finding():
    diverging = np.zeros(SHAPE, bool)
    diverging[0, :4] = True
    diagnosis = diagnosed(diverging=diverging)
    assert diagnosis.ok
    assert "4 of 4,000 draws diverged" in str(diagnosis)
    diverging[0, 4] = True
    assert diagnosed(diverging=diverging).findings["parameter"].tolist() == [""]
    assert diagnosed(selectors={"coords": {"chain": [1, 2]}}, diverging=diverging).ok


@pytest.mark.parametrize(
    ("depth", "max_depth", "found"),
    [(10, None, True), (6, 6, True), (6, None, False), (10, 12, False)],
)
def test_depths_are_held_against_the_limit(depth, max_depth, found):
    depths = np.where(np.arange(1000) % 10, 4, depth) * np.ones(SHAPE)
    findings = diagnosed({"max_depth": max_depth}, treedepth__=depths).findings
    assert findings[["check", "value"]].to_numpy().tolist() == [["tree_depth", 0.1]] * found


def test_bfmi_follows_its_definition_in_the_worst_chain():
    energy = arma(SHAPE, [0.5])
    assert diagnosed(energy=energy).ok
    energy[2] = arma(SHAPE, [0.9])[2]
    (row,) = diagnosed(energy=energy).findings.itertuples()
    assert row.value == pytest.approx(np.mean(np.diff(energy[2]) ** 2) / energy[2].var(ddof=1))
    assert "in chain 2," in row.finding


def test_missing_statistics_are_mentioned():
    assert "divergences, tree depth and E-BFMI were not checked" in mt.diagnose(dataset()).notes[-1]


@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_a_real_funnel_with_short_trees(sampler):
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("scale", 0, 3)), shape=8)
        # Three leapfrog steps cannot travel along this narrow ridge, so trees are cut short.
        pm.Normal("twin", pm.Normal("ridge"), 0.05)
    if sampler == "pymc":
        step = pm.NUTS(model=model, max_treedepth=2)
        result = pm.sample(
            300,
            tune=200,
            chains=2,
            cores=1,
            step=step,
            model=model,
            random_seed=SEED,
            progressbar=False,
            compute_convergence_checks=False,
        )
    else:
        import nutpie

        compiled = nutpie.compile_pymc_model(model)
        result = nutpie.sample(
            compiled, draws=300, chains=2, seed=SEED, maxdepth=2, progress_bar=False
        )
    stats = group_of(result, "sample_stats")

    # On some paths a chain's start is taken for burn-in, and only later statistics are counted.
    # Draws without burn-in, in place of the funnel's, make all of the real statistics count.
    diagnosis = mt.diagnose({"x": arma((2, 300))}, sample_stats=stats)
    values = diagnosis.findings.set_index("check")["value"]

    at_limit = stats["reached_max_treedepth" if sampler == "pymc" else "maxdepth_reached"]
    assert values["tree_depth"] == pytest.approx(float(at_limit.mean()))
    energy = stats["energy"].values
    bfmi = np.mean(np.diff(energy) ** 2, axis=1) / energy.var(axis=1, ddof=1)
    assert ("low_bfmi" in values) == (bfmi.min() < 0.3)
    diverged = int(stats["diverging"].sum())
    assert (f"{diverged} of 600 draws diverged" in " ".join(str(diagnosis).split())) == (
        diverged > 0
    )
    # The statistics are also found in the result itself.
    assert "tree_depth" in set(mt.diagnose(result).findings["check"])
