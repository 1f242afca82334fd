"""Everyday PyMC posteriors, half for tuning the default estimator and half held out.

The halves were fixed before any model was sampled, and each holds every family. All data are
simulated from a seed, except the eight schools.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from real_samplers import EFFECTS, ERRORS
from scipy import signal
from scipy.special import expit

TUNING, HELD_OUT = HALVES = ("tuning", "held out")


@dataclass(frozen=True)
class Posterior:
    """A model. It is ``healthy`` if under 0.1% of the draws of nutpie's long run diverge."""

    name: str
    family: str
    half: str
    healthy: bool
    declare: Callable[[np.random.Generator], None]

    @property
    def seed(self) -> int:
        return zlib.crc32(self.name.encode())

    def model(self) -> pm.Model:
        with pm.Model() as model:
            self.declare(np.random.default_rng(self.seed))
        return model


POSTERIORS: dict[str, Posterior] = {}


def posterior(family, half, healthy=True):
    def register(declare):
        POSTERIORS[declare.__name__] = Posterior(declare.__name__, family, half, healthy, declare)

    return register


def predictors(rng, rows, columns, correlation=0.0):
    shared, own = rng.normal(size=(rows, 1)), rng.normal(size=(rows, columns))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def linear_predictor(x, scale=2.5):
    return pm.Normal("intercept", 0, 5) + x @ pm.Normal("beta", 0, scale, shape=x.shape[1])


@posterior("regression", TUNING)
def linear(rng):
    x = predictors(rng, 100, 3)
    y = 1 + x @ [0.5, -1, 0] + rng.normal(size=100)
    pm.Normal("y", linear_predictor(x), pm.HalfNormal("sigma", 2), observed=y)


@posterior("regression", TUNING)
def poisson(rng):
    x = predictors(rng, 80, 3, 0.5)
    y = rng.poisson(np.exp(1 + x @ [0.4, -0.2, 0.1]))
    pm.Poisson("y", pt.exp(linear_predictor(x, 1)), observed=y)


@posterior("regression", TUNING)
def growth_curve(rng):
    age = rng.uniform(0.5, 12, 30)
    y = 3 * (1 - np.exp(-0.35 * age)) + 0.25 * rng.normal(size=30)
    curve = pm.LogNormal("limit", 1, 1) * (1 - pt.exp(-pm.LogNormal("rate", -1, 1) * age))
    pm.Normal("y", curve, pm.HalfNormal("sigma", 1), observed=y)


@posterior("regression", HELD_OUT)
def logistic(rng):
    x = predictors(rng, 120, 4, 0.2)
    y = rng.random(120) < expit(-0.5 + x @ [1, -0.7, 0.3, 0])
    pm.Bernoulli("y", logit_p=linear_predictor(x), observed=y.astype(int))


@posterior("regression", HELD_OUT)
def robust(rng):
    x = predictors(rng, 60, 2)
    y = 2 + x @ [1, 0.5] + rng.standard_t(3, 60)
    nu, sigma = pm.Gamma("nu", 2, 0.1), pm.HalfNormal("sigma", 2)
    pm.StudentT("y", nu=nu, mu=linear_predictor(x), sigma=sigma, observed=y)


@posterior("regression", HELD_OUT)
def uncentred_predictors(rng):
    x = 1.5 + predictors(rng, 60, 3, 0.7)
    y = x @ [0.6, 0.3, -0.4] + rng.normal(size=60)
    pm.Normal("y", linear_predictor(x), pm.Exponential("sigma", 1), observed=y)


@posterior("hierarchical, centred", TUNING, healthy=False)
def eight_schools_centred(rng):
    theta = pm.Normal("theta", pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), shape=8)
    pm.Normal("y", theta, ERRORS, observed=EFFECTS)


@posterior("hierarchical, centred", TUNING)
def binomial_groups(rng):
    trials = rng.integers(30, 90, 12)
    y = rng.binomial(trials, expit(rng.normal(-1, 1, 12)))
    logits = pm.Normal("logits", pm.Normal("mu", 0, 2), pm.HalfNormal("tau", 1), shape=12)
    pm.Binomial("y", trials, logit_p=logits, observed=y)


@posterior("hierarchical, centred", HELD_OUT)
def varying_intercepts(rng):
    group, x = np.arange(120) % 12, rng.integers(0, 2, 120)
    y = rng.normal(1.5, 1, 12)[group] - 0.7 * x + 0.8 * rng.normal(size=120)
    level = pm.Normal("level", pm.Normal("mu", 0, 5), pm.Exponential("tau", 1), shape=12)
    mean = level[group] + pm.Normal("beta", 0, 5) * x
    pm.Normal("y", mean, pm.Exponential("sigma", 1), observed=y)


@posterior("hierarchical, centred", HELD_OUT, healthy=False)
def meta_analysis(rng):
    errors = rng.uniform(0.15, 0.5, 14)
    y = rng.normal(-0.25, 0.2, 14) + errors * rng.normal(size=14)
    effect = pm.Normal("effect", pm.Normal("mu", 0, 1), pm.HalfNormal("tau", 0.5), shape=14)
    pm.Normal("y", effect, errors, observed=y)


@posterior("hierarchical, non-centred", TUNING)
def eight_schools(rng):
    theta = pm.Normal("mu", 0, 5) + pm.HalfCauchy("tau", 5) * pm.Normal("z", shape=8)
    pm.Normal("y", pm.Deterministic("theta", theta), ERRORS, observed=EFFECTS)


@posterior("hierarchical, non-centred", TUNING)
def crossed_effects(rng):
    person, item = np.divmod(np.arange(80), 8)
    y = rng.normal(0, 0.5, 10)[person] + rng.normal(0, 0.4, 8)[item] + rng.normal(size=80)
    by_person = pm.HalfNormal("person_sd", 1) * pm.Normal("person", shape=10)
    by_item = pm.HalfNormal("item_sd", 1) * pm.Normal("item", shape=8)
    mean = pm.Normal("mu", 0, 2) + by_person[person] + by_item[item]
    pm.Normal("y", mean, pm.HalfNormal("sigma", 2), observed=y)


@posterior("hierarchical, non-centred", HELD_OUT)
def varying_slopes(rng):
    group, x = np.arange(64) % 8, rng.normal(size=64)
    y = rng.normal(1, 0.5, 8)[group] + rng.normal(0.5, 0.3, 8)[group] * x + rng.normal(size=64)
    spread = pm.HalfNormal("tau", 1, shape=2)
    lines = pm.Normal("mu", 0, 2, shape=2) + spread * pm.Normal("z", shape=(8, 2))
    mean = (lines[group] * np.column_stack([np.ones(64), x])).sum(axis=1)
    pm.Normal("y", mean, pm.HalfNormal("sigma", 2), observed=y)


@posterior("hierarchical, non-centred", HELD_OUT)
def poisson_groups(rng):
    exposure = rng.uniform(1, 6, 15)
    y = rng.poisson(exposure * np.exp(rng.normal(0.3, 0.5, 15)))
    log_rate = pm.Normal("mu", 0, 2) + pm.HalfNormal("tau", 1) * pm.Normal("z", shape=15)
    pm.Poisson("y", exposure * pt.exp(log_rate), observed=y)


@posterior("mixture", TUNING)
def normal_mixture(rng):
    y = np.where(rng.random(100) < 0.35, -2, 2) + rng.normal(size=100)
    means = pm.Normal("means", [-2, 2], 1, shape=2)
    weights, sigma = pm.Dirichlet("weights", [4, 4]), pm.LogNormal("sigma", 0, 0.4, shape=2)
    pm.NormalMixture("y", weights, means, sigma=sigma, observed=y)


@posterior("mixture", TUNING)
def outlier_mixture(rng):
    x = predictors(rng, 60, 1)
    y = 1 + 2 * x[:, 0] + np.where(rng.random(60) < 0.15, 4, 0.7) * rng.normal(size=60)
    share, sigma = pm.Beta("share", 2, 10), pm.HalfNormal("sigma", 1)
    mean, wide = linear_predictor(x), sigma + pm.LogNormal("extra", 1, 0.5)
    parts = [pm.Normal.dist(mean, sigma), pm.Normal.dist(mean, wide)]
    pm.Mixture("y", [1 - share, share], parts, observed=y)


@posterior("mixture", HELD_OUT)
def zero_inflated(rng):
    x = predictors(rng, 100, 2)
    y = (rng.random(100) < 0.7) * rng.poisson(np.exp(0.6 + x @ [0.5, -0.3]))
    rate = pt.exp(linear_predictor(x, 1))
    pm.ZeroInflatedPoisson("y", pm.Beta("psi", 2, 2), rate, observed=y)


@posterior("mixture", HELD_OUT)
def poisson_mixture(rng):
    y = rng.poisson(np.where(rng.random(80) < 0.6, 2, 7))
    low = pm.LogNormal("low", 0.5, 0.7)
    rates = pt.stack([low, low + pm.LogNormal("gap", 1.5, 0.5)])
    pm.Mixture("y", pm.Dirichlet("weights", [2, 2]), pm.Poisson.dist(rates), observed=y)


@posterior("time series", TUNING)
def autoregression(rng):
    y = signal.lfilter([1], [1, -0.9, 0.2], 0.3 + rng.normal(size=150))
    past = np.column_stack([y[1:-1], y[:-2]])
    pm.Normal("y", linear_predictor(past, 1), pm.HalfNormal("sigma", 2), observed=y[2:])


@posterior("time series", TUNING, healthy=False)
def stochastic_volatility(rng):
    y = np.exp(np.cumsum(0.3 * rng.normal(size=16))).repeat(4) * rng.normal(size=64)
    walk = pm.HalfNormal("step", 0.3) * pt.cumsum(pm.Normal("z", shape=16))
    log_sd = pm.Normal("start", 0, 1) + walk
    pm.Normal("y", 0, pt.exp(log_sd)[np.arange(64) // 4], observed=y)


@posterior("time series", HELD_OUT, healthy=False)
def local_level(rng):
    y = rng.poisson(np.exp(1.2 + np.cumsum(0.2 * rng.normal(size=20))))
    walk = pm.HalfNormal("step", 0.3) * pt.cumsum(pm.Normal("z", shape=20))
    pm.Poisson("y", pt.exp(pm.Normal("start", 1, 1) + walk), observed=y)


@posterior("time series", HELD_OUT)
def arch(rng):
    y = rng.normal(size=200)
    for t in range(1, 200):
        y[t] *= np.sqrt(0.5 + 0.5 * y[t - 1] ** 2)
    mu = pm.Normal("mu", 0, 1)
    variance = pm.HalfNormal("floor", 1) + pm.Uniform("carry", 0, 1) * (y[:-1] - mu) ** 2
    pm.Normal("y", mu, pt.sqrt(variance), observed=y[1:])


@posterior("Gaussian process", TUNING)
def marginal_gp(rng):
    x = np.sort(rng.uniform(0, 10, 20))
    y = np.sin(x) + 0.3 * rng.normal(size=20)
    length, height = pm.InverseGamma("length", 5, 7), pm.HalfNormal("height", 2)
    process = pm.gp.Marginal(cov_func=height**2 * pm.gp.cov.ExpQuad(1, length))
    process.marginal_likelihood("y", x[:, None], y, sigma=pm.HalfNormal("sigma", 1))


@posterior("Gaussian process", HELD_OUT)
def latent_gp(rng):
    x = np.linspace(0, 10, 12)
    y = rng.binomial(6, expit(1.5 * np.sin(0.7 * x)))
    length, height = pm.InverseGamma("length", 6, 10), pm.HalfNormal("height", 1.5)
    process = pm.gp.Latent(cov_func=height**2 * pm.gp.cov.Matern32(1, length))
    pm.Binomial("y", 6, logit_p=process.prior("f", x[:, None]), observed=y)


@posterior("shrinkage", TUNING, healthy=False)
def horseshoe(rng):
    x = predictors(rng, 40, 6)
    y = x @ [1.2, -0.8, 0, 0, 0, 0] + 1.5 * rng.normal(size=40)
    scales = pm.HalfCauchy("tau", 0.5) * pm.HalfCauchy("local", 1, shape=6)
    beta = pm.Deterministic("beta", scales * pm.Normal("z", shape=6))
    pm.Normal("y", x @ beta, pm.HalfNormal("sigma", 2), observed=y)


@posterior("shrinkage", TUNING)
def ridge(rng):
    x = predictors(rng, 50, 8, 0.3)
    y = x @ rng.normal(0, 0.8, 8) + rng.normal(size=50)
    mean = linear_predictor(x, pm.HalfNormal("tau", 1))
    pm.Normal("y", mean, pm.HalfNormal("sigma", 2), observed=y)


@posterior("shrinkage", HELD_OUT)
def lasso(rng):
    x = predictors(rng, 50, 8, 0.3)
    y = x @ [1.5, -1, 0.5, 0, 0, 0, 0, 0] + rng.normal(size=50)
    beta = pm.Laplace("beta", 0, pm.HalfNormal("scale", 1), shape=8)
    pm.Normal("y", x @ beta, pm.HalfNormal("sigma", 2), observed=y)


@posterior("shrinkage", HELD_OUT)
def regularised_horseshoe(rng):
    x = predictors(rng, 60, 6)
    y = rng.random(60) < expit(x @ [1.5, -1, 0, 0, 0, 0])
    scales = pm.HalfStudentT("tau", 2, 0.3) * pm.HalfStudentT("local", 3, 1, shape=6)
    capped = scales / pt.sqrt(1 + scales**2 / pm.InverseGamma("slab", 2, 8))
    beta = pm.Deterministic("beta", capped * pm.Normal("z", shape=6))
    pm.Bernoulli("y", logit_p=x @ beta, observed=y.astype(int))
