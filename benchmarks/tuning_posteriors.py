"""Posteriors on which the tuning of NUTS decides the cost, for auto_tuning.py.

They stand beside the everyday ones of posteriors.py. The halves were fixed before any of them was
sampled. All data are simulated from a seed.
"""

import zlib

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from posteriors import HELD_OUT, TUNING, Posterior, predictors
from scipy.special import expit

RAW = "raw regression"
WIDE = "wide"
DEAR = "dear gradient"
COSTLY_POSTERIORS: dict[str, Posterior] = {}


def posterior(family, half):
    def register(declare):
        name = declare.__name__
        COSTLY_POSTERIORS[name] = Posterior(name, family, half, True, declare)

    return register


def line(columns, intercept_sd, slope_sd):
    x = np.column_stack(columns)
    slopes = pm.Normal("beta", 0, slope_sd, shape=x.shape[1])
    return pm.Normal("intercept", 0, intercept_sd) + x @ slopes


@posterior(RAW, TUNING)
def weight_by_height(rng):
    height = rng.normal(170, 9, 60)
    y = -80 + 0.9 * height + 8 * rng.normal(size=60)
    pm.Normal("y", line([height], 200, 10), pm.HalfNormal("sigma", 20), observed=y)


@posterior(RAW, TUNING)
def scores_with_interaction(rng):
    school = rng.random(80) < 0.7
    iq = rng.normal(100, 15, 80)
    y = 10 + 20 * school + 0.7 * iq - 0.15 * school * iq + 15 * rng.normal(size=80)
    mean = line([school, iq, school * iq], 100, 50)
    pm.Normal("y", mean, pm.HalfCauchy("sigma", 10), observed=y)


@posterior(RAW, TUNING)
def house_prices(rng):
    area = rng.lognormal(7.3, 0.3, 70)
    rooms = rng.poisson(area / 500) + 1
    age = rng.uniform(0, 80, 70)
    y = 30_000 + 120 * area + 5000 * rooms - 600 * age + 25_000 * rng.normal(size=70)
    mean = line([area, rooms, age], 1e6, 1e5)
    pm.Normal("y", mean, pm.HalfNormal("sigma", 1e5), observed=y)


@posterior(RAW, TUNING)
def disease_by_age(rng):
    age = rng.normal(55, 10, 120)
    pressure = 90 + 0.7 * age + rng.normal(0, 12, 120)
    y = rng.random(120) < expit(-7 + 0.06 * age + 0.025 * pressure)
    pm.Bernoulli("y", logit_p=line([age, pressure], 20, 1), observed=y.astype(int))


@posterior(RAW, TUNING)
def counts_by_temperature(rng):
    temperature = rng.normal(20, 4, 60)
    y = rng.poisson(np.exp(-1 + 0.3 * temperature - 0.007 * temperature**2))
    pm.Poisson("y", pt.exp(line([temperature, temperature**2], 10, 1)), observed=y)


@posterior(RAW, TUNING)
def many_predictors(rng):
    x = 2 + predictors(rng, 100, 30, 0.5)
    y = x @ rng.normal(size=30) + rng.normal(size=100)
    pm.Normal("y", line(x.T, 20, 5), pm.HalfNormal("sigma", 3), observed=y)


@posterior(RAW, HELD_OUT)
def trend_by_year(rng):
    year = np.arange(1960.0, 2020)
    y = 9 + 0.02 * (year - 1990) + 0.5 * rng.normal(size=60)
    pm.Normal("y", line([year], 100, 1), pm.HalfNormal("sigma", 2), observed=y)


@posterior(RAW, HELD_OUT)
def wages(rng):
    schooling = rng.integers(8, 20, 90)
    experience = rng.uniform(0, 40, 90)
    y = 1 + 0.08 * schooling + 0.04 * experience - 7e-4 * experience**2 + 0.4 * rng.normal(size=90)
    mean = line([schooling, experience, experience**2], 10, 1)
    pm.Normal("y", mean, pm.Exponential("sigma", 1), observed=y)


@posterior(RAW, HELD_OUT)
def switching_wells(rng):
    distance = rng.gamma(2, 25, 150)
    arsenic = 0.5 + rng.gamma(1.5, 0.8, 150)
    y = rng.random(150) < expit(-0.1 - 0.009 * distance + 0.5 * arsenic)
    log_odds = line([distance, arsenic, distance * arsenic], 5, 2.5)
    pm.Bernoulli("y", logit_p=log_odds, observed=y.astype(int))


@posterior(RAW, HELD_OUT)
def visits(rng):
    age = rng.uniform(20, 80, 80)
    income = rng.lognormal(3.7, 0.4, 80)
    mean = np.exp(0.3 + 0.025 * age - 0.005 * income)
    y = rng.negative_binomial(3, 3 / (3 + mean))
    rate = pt.exp(line([age, income], 5, 1))
    pm.NegativeBinomial("y", mu=rate, alpha=pm.Gamma("alpha", 2, 0.5), observed=y)


@posterior(RAW, HELD_OUT)
def fuel_use(rng):
    weight = rng.normal(1500, 300, 50)
    power = 0.08 * weight + rng.normal(0, 20, 50)
    y = 1 + 0.003 * weight + 0.015 * power + 0.5 * rng.standard_t(4, 50)
    mean = line([weight, power], 20, 1)
    pm.StudentT("y", nu=4, mu=mean, sigma=pm.HalfNormal("sigma", 2), observed=y)


@posterior(RAW, HELD_OUT)
def growth_in_groups(rng):
    child = np.arange(75) // 5
    months = np.tile([96.0, 108, 120, 132, 144], 15)
    y = 80 + rng.normal(0, 5, 15)[child] + 0.5 * months + 2 * rng.normal(size=75)
    own = pm.Normal("child", 0, pm.HalfNormal("tau", 10), shape=15)
    pm.Normal("y", line([months], 200, 5) + own[child], pm.HalfNormal("sigma", 5), observed=y)


@posterior(WIDE, TUNING)
def five_hundred_groups(rng):
    y = rng.normal(1, 1, 500)[:, None] + rng.normal(size=(500, 3))
    effect = pm.Normal("effect", pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 2), shape=500)
    pm.Normal("y", effect[:, None], pm.HalfNormal("sigma", 2), observed=y)


@posterior(WIDE, HELD_OUT)
def thousand_rates(rng):
    exposure = rng.uniform(2, 12, 1000)
    y = rng.poisson(exposure * np.exp(rng.normal(0.5, 0.6, 1000)))
    log_rate = pm.Normal("log_rate", pm.Normal("mu", 0, 2), pm.HalfNormal("tau", 1), shape=1000)
    pm.Poisson("y", exposure * pt.exp(log_rate), observed=y)


@posterior(DEAR, TUNING)
def large_logistic(rng):
    x = 1 + predictors(rng, 35_000, 4, 0.3)
    y = rng.random(35_000) < expit(-1 + x @ [0.6, -0.4, 0.3, 0])
    pm.Bernoulli("y", logit_p=line(x.T, 5, 2.5), observed=y.astype(int))


@posterior(DEAR, HELD_OUT)
def large_poisson(rng):
    age = rng.uniform(20, 70, 160_000)
    is_urban = rng.random(160_000) < 0.6
    y = rng.poisson(np.exp(-0.5 + 0.02 * age + 0.2 * is_urban))
    pm.Poisson("y", pt.exp(line([age, is_urban], 5, 1)), observed=y)


@posterior(DEAR, HELD_OUT)
def large_gp(rng):
    x = np.sort(rng.uniform(0, 10, 180))
    y = np.sin(x) + 0.3 * rng.normal(size=180)
    length = pm.InverseGamma("length", 5, 7)
    process = pm.gp.Marginal(
        cov_func=pm.HalfNormal("height", 2) ** 2 * pm.gp.cov.ExpQuad(1, length)
    )
    process.marginal_likelihood("y", x[:, None], y, sigma=pm.HalfNormal("sigma", 1))


# For CmdStan: the half, the first time, the changepoints, the seasonal terms, and the mean of each
# further predictor. Prophet itself scales time to [0, 1].
PROPHET_CASES = {
    "prophet_line": (TUNING, 0, 0, 2, []),
    "prophet_changes": (TUNING, 0, 5, 4, []),
    "prophet_raw_predictor": (TUNING, 0, 0, 0, [10]),
    "prophet_seasons": (HELD_OUT, 0, 0, 8, []),
    "prophet_many_changes": (HELD_OUT, 0, 10, 2, []),
    "prophet_late_start": (HELD_OUT, 3, 0, 2, []),
    "prophet_raw_predictors": (HELD_OUT, 0, 2, 2, [3, 8]),
}


def prophet_data(name):
    """Simulate data for the Stan program that comes with the package prophet."""
    _, start, changepoints, seasonal_terms, predictor_means = PROPHET_CASES[name]
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    t = np.linspace(0, 1, 60)
    waves = [
        np.sin(8 * np.pi * (k // 2 + 1) * t + k % 2 * np.pi / 2) for k in range(seasonal_terms)
    ]
    x = np.column_stack([*waves, *(rng.normal(mean, 1, 60) for mean in predictor_means)])
    columns = x.shape[1]
    y = 0.3 + 0.5 * t + x @ rng.normal(0, 0.05, columns) + 0.05 * rng.normal(size=60)
    if changepoints:
        y -= 0.4 * np.maximum(t - 0.5, 0)
    return {
        "T": 60,
        "t": start + t,
        "y": y,
        "cap": 0 * t,
        "K": columns,
        "X": x,
        "sigmas": np.full(columns, 10.0),
        "s_a": np.ones(columns),
        "s_m": np.zeros(columns),
        "S": changepoints,
        "t_change": start + np.linspace(0, 0.8, changepoints + 1)[1:],
        "tau": 0.05,
        "trend_indicator": 0,
    }
