"""Healthy NUTS runs of about 1,000 scalars, and one whose trees are cut short, made by nutpie."""

import numpy as np
from long_runs import CACHE, CHAINS, LongRun

DRAWS = 15_000


def _many_groups(pm, rng):
    """A centred hierarchy in which every group has plenty of data."""
    trials = rng.integers(30, 200, 998)
    successes = rng.binomial(trials, 1 / (1 + np.exp(-rng.normal(-1, 0.8, 998))))
    effect = pm.Normal("effect", pm.Normal("mu", 0, 2), pm.HalfNormal("tau", 2), shape=998)
    pm.Binomial("y", trials, logit_p=effect, observed=successes)


def _many_rates(pm, rng):
    """A non-centred hierarchy of sparse counts, with each group's skewed rate kept."""
    counts = rng.poisson(np.exp(rng.normal(0, 0.7, 499)))
    z = pm.Normal("z", shape=499)
    rate = pm.Deterministic("rate", pm.math.exp(pm.Normal("mu", 0, 2) + pm.HalfNormal("tau") * z))
    pm.Poisson("y", rate, observed=counts)


def _many_predictions(pm, rng):
    """A logistic regression that keeps 995 predicted probabilities, some close to 0 or 1."""
    x = rng.normal(size=(1145, 5))
    y = rng.random(150) < 1 / (1 + np.exp(-x[:150] @ [2, -1.5, 1, 0, 0.5]))
    beta = pm.Normal("beta", 0, 2.5, shape=5)
    pm.Deterministic("p", pm.math.sigmoid(x[150:] @ beta))
    pm.Bernoulli("y", logit_p=x[:150] @ beta, observed=y)


def _ridge(pm, rng):
    """A regression on a predictor so far from zero that its posterior is a long ridge."""
    x = 3000 + rng.normal(size=50)
    mean = pm.Normal("intercept", 0, 1e4) + pm.Normal("slope", 0, 10) * x
    pm.Normal("y", mean, 1, observed=rng.normal(size=50))


WIDE = {
    "many_groups": _many_groups,
    "many_rates": _many_rates,
    "many_predictions": _many_predictions,
}
CUT_SHORT = "long_ridge"


def _save(name, path):
    import nutpie
    import pymc as pm

    with pm.Model() as model:
        {**WIDE, CUT_SHORT: _ridge}[name](pm, np.random.default_rng(0))
    result = nutpie.sample(
        nutpie.compile_pymc_model(model),
        draws=DRAWS,
        tune=1000,
        chains=CHAINS,
        cores=1,
        seed=0,
        save_warmup=False,
        progress_bar=False,
    )
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    parts = [result.posterior[name].values.reshape(CHAINS, DRAWS, -1) for name in names]
    stats = {name: result.sample_stats[name].values for name in ("diverging", "energy", "depth")}
    CACHE.mkdir(exist_ok=True)
    np.savez(path, draws=np.concatenate(parts, axis=2, dtype=np.float32), **stats)


def load(name):
    """Give a run, which is sampled first if it is not in the cache."""
    path = CACHE / f"{name}.diagnose.npz"
    if not path.exists():
        _save(name, path)
    with np.load(path) as stored:
        return LongRun(stored["draws"], [], stored["diverging"], stored["energy"], stored["depth"])
