"""Whether libraries built on PyMC fit and predict inside ``stop_when``.

It needs pymc-bart, pymc-marketing, CausalPy and pymc-extras. CausalPy needs PyMC 5, so name the
models to try as arguments. Each is fitted without a checkpoint, with one, and from that one.

The error is that of the prediction, over the sd of the noise. A flat prediction of BART has 5.
"""

import sys
import tempfile

import numpy as np
import pandas as pd
import pymc as pm
from common import print_table

import mcmc_tavc as mt

NOISE = 0.2
QUIET = {"progressbar": False, "random_seed": 1}


def noisy(truth):
    return truth + np.random.default_rng(1).normal(0, NOISE, len(truth))


def bart(watching):
    import pymc_bart

    x = np.linspace(-1, 1, 50)[:, None]
    truth = np.sign(x[:, 0])
    with pm.Model():
        mu = pymc_bart.BART("mu", pm.Data("x", x), noisy(truth), m=10)
        pm.Normal("y", mu, pm.HalfNormal("sd"), observed=noisy(truth), shape=mu.shape)
        with watching:
            idata = pm.sample(tune=200, **QUIET)
        pm.set_data({"x": 0.99 * x})
        new = pm.sample_posterior_predictive(idata, var_names=["y"], **QUIET)
    return idata, new.posterior_predictive["y"].mean(["chain", "draw"]) - truth


def marketing_mix(watching):
    from pymc_marketing.mmm import MMM, GeometricAdstock, LogisticSaturation

    spend = np.random.default_rng(0).uniform(0, 4, 100)
    truth = 3 + 2 * np.tanh(spend / 2)
    data = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=100, freq="W"), "tv": spend})
    model = MMM(
        date_column="date",
        channel_columns=["tv"],
        adstock=GeometricAdstock(l_max=2),
        saturation=LogisticSaturation(),
    )
    with watching:
        idata = model.fit(data, pd.Series(noisy(truth), name="y"), target_accept=0.95, **QUIET)
    scaled = model.sample_posterior_predictive(data, extend_idata=False, **QUIET)["y"]
    return idata, scaled.mean("sample") * noisy(truth).max() - truth


def interrupted_series(watching):
    import causalpy

    time = np.arange(80)
    truth = 1 + time / 40
    data = pd.DataFrame({"t": time, "y": noisy(truth) + (time >= 60)})
    model = causalpy.pymc_models.LinearRegression(sample_kwargs=QUIET)
    with watching:
        result = causalpy.InterruptedTimeSeries(data, 60, formula="y ~ 1 + t", model=model)
    predicted = result.post_pred.mean(["chain", "draw"])
    return result.idata, predicted.values.ravel() - truth[60:]


def marginalised_mixture(watching):
    import pymc_extras

    group = np.arange(60) % 2
    with pm.Model() as model:
        index = pm.Bernoulli("index", 0.5, shape=60)
        pm.Normal("y", pm.HalfNormal("gap", 3) * index, NOISE, observed=noisy(2.0 * group))
    marginal = pymc_extras.marginalize(model, ["index"])
    with watching:
        idata = pm.sample(model=marginal, **QUIET)
    recovered = pymc_extras.marginal.recover(idata, model=marginal).posterior
    return idata, (recovered["gap"] * recovered["index"]).mean(["chain", "draw"]) - 2 * group


def rows(case):
    with tempfile.TemporaryDirectory() as folder:
        for fit, checkpoint in [("plain", None), ("saved", folder), ("from the save", folder)]:
            try:
                idata, errors = case(mt.stop_when(ess=400, max_draws=2000, checkpoint=checkpoint))
            except ValueError as refusal:
                yield [case.__name__, fit, "", "", refusal]
                continue
            error = np.sqrt(np.mean(np.square(errors))) / NOISE
            status = idata["tavc"].attrs["status"].splitlines()[0]
            yield [case.__name__, fit, idata.posterior.sizes["draw"], f"{error:.2f}", status]


if __name__ == "__main__":
    cases = [bart, marketing_mix, interrupted_series, marginalised_mixture]
    chosen = [case for case in cases if case.__name__ in sys.argv[1:]] or cases
    found = [row for case in chosen for row in rows(case)]
    print_table("Inside stop_when", ["Model", "Fit", "Draws", "Error", "Verdict"], found)
