"""Models with one planted fault each, and the fix that our advice describes.

A function builds its model in the present context. With ``fixed``, it builds the model as the
advice has it, and may return arguments for `mt.sample`. Every second model of a kind is held out.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

ORDERED = pm.distributions.transforms.ordered
AUTO = {"tune": "auto"}


@dataclass
class Case:
    """``variables`` are the right names. ``words`` is a pattern for the advice to follow."""

    build: Callable
    cause: str
    variables: list[str]
    words: str
    arguments: dict
    is_held_out: bool


CASES = {}
_count_of_kind = Counter()


def broken(cause, variables, words, arguments=AUTO):
    def register(build):
        is_held_out = _count_of_kind[cause] % 2 == 1
        _count_of_kind[cause] += 1
        CASES[build.__name__] = Case(build, cause, variables.split(), words, arguments, is_held_out)
        return build

    return register


def rng():
    return np.random.default_rng(31)


def flat_or_proper(name, fixed, **options):
    return pm.Normal(name, 0, 2.5, **options) if fixed else pm.Flat(name, **options)


@broken("runaway", "dose", "proper prior")
def separated_doses(fixed):
    x = rng().normal(size=30)
    logit = pm.Normal("base", 0, 2) + flat_or_proper("dose", fixed) * x
    pm.Bernoulli("y", logit_p=logit, observed=x > 0)


@broken("runaway", "ward", "proper prior")
def ward_without_events(fixed):
    ward = flat_or_proper("ward", fixed, shape=4)
    pm.Poisson("y", pt.exp(ward), observed=[7, 0, 12, 4])


@broken("runaway", "tau mu", "proper prior")
def two_groups_flat_scale(fixed):
    tau = pm.HalfNormal("tau", 2.5) if fixed else pm.HalfFlat("tau")
    pm.Normal("y", flat_or_proper("mu", fixed), pt.sqrt(tau**2 + 1), observed=[0.4, 2.0])


@broken("runaway", "base level", "proper prior")
def dummy_trap(fixed):
    group = np.arange(45) % 3
    mean = flat_or_proper("base", fixed) + flat_or_proper("level", fixed, shape=3)[group]
    pm.Normal("y", mean, 1, observed=rng().normal(group, 1))


@broken("runaway", "slope", "proper prior", {})
def separation_under_vague_prior(fixed):
    x = rng().normal(size=25)
    slope = pm.Normal("slope", 0, 2.5 if fixed else 1000)
    pm.Bernoulli("y", logit_p=pm.Normal("base", 0, 2) + slope * x, observed=x > 0)


@broken("runaway", "treated", "proper prior", {})
def quasi_separation(fixed):
    arm = np.arange(40) % 2
    cured = np.where(arm, 1, rng().random(40) < 0.5)
    logit = flat_or_proper("base", fixed) + flat_or_proper("treated", fixed) * arm
    pm.Bernoulli("y", logit_p=logit, observed=cured)


def after(x, place, fixed, width=1.0):
    return pm.math.sigmoid((x - place) / width) if fixed else pt.gt(x, place)


@broken("jump", "year", "sigmoid")
def disasters(fixed):
    t = np.arange(50.0)
    weight = after(t, pm.Uniform("year", 5, 45), fixed)
    rate = pm.Exponential("early", 0.3) * (1 - weight) + pm.Exponential("late", 0.3) * weight
    pm.Poisson("y", rate, observed=rng().poisson(np.where(t < 22, 5, 1)))


@broken("jump", "threshold", "sigmoid")
def dose_threshold(fixed):
    x = np.linspace(0, 10, 80)
    step = after(x, pm.Normal("threshold", 5, 1), fixed, 0.125)
    mean = pm.Normal("base", 0, 2) + pm.Normal("rise", 2, 1) * step
    pm.Normal("y", mean, pm.HalfNormal("noise"), observed=rng().normal(1.5 * (x > 5.5), 0.7))


@broken("jump", "day", "pm.Slice")
def variance_change(fixed):
    t = np.arange(70.0)
    day = pm.Uniform("day", 10, 60)
    sd = pt.switch(t < day, pm.HalfNormal("calm", 2), pm.HalfNormal("wild", 5))
    pm.Normal("y", 0, sd, observed=rng().normal(0, np.where(t < 30, 1, 4)))
    return {"step": pm.Slice([day])} if fixed else {}


@broken("jump", "lag", "pm.Slice", {})
def rounded_lag(fixed):
    t = np.arange(40.0)
    lag = pm.Uniform("lag", 0, 8)
    signal = pm.Normal("gain", 1, 1) * pt.sin((t - pt.floor(lag)) / 6)
    pm.Normal("y", signal, 0.5, observed=rng().normal(np.sin((t - 3.5) / 6), 0.5))
    return {"step": pm.Slice([lag])} if fixed else {}


@broken("wall", "p", "Beta|Truncated")
def probability_above_one(fixed):
    p = pm.Beta("p", 2, 2) if fixed else pm.Normal("p", 0.5, 0.5)
    pm.Binomial("y", 12, p, observed=12)


@broken("wall", "rate", "HalfNormal|Truncated")
def rate_below_zero(fixed):
    rate = pm.HalfNormal("rate", 2) if fixed else pm.Normal("rate", 1, 2)
    pm.Poisson("y", rate, observed=[0, 0, 1, 0, 0])


@broken("wall", "cut", "ordered")
def order_by_potential(fixed):
    options = {"transform": ORDERED} if fixed else {}
    cut = pm.Normal("cut", 0, 1, shape=3, initval=[-1, 0, 1], **options)
    pm.Normal("y", cut, 1, observed=[0.1, 0.3, 0.2])
    if not fixed:
        pm.Potential("order", pt.switch(pt.all(pt.diff(cut) > 0), 0, -np.inf))


@broken("wall", "largest", "Truncated")
def german_tanks(fixed):
    serials = np.array([12.0, 47, 31, 58, 9])
    prior = pm.Normal.dist(60, 40)
    if fixed:
        largest = pm.Truncated("largest", prior, lower=serials.max())
    else:
        largest = pm.Normal("largest", 60, 40, initval=80)
    pm.Uniform("y", 0, largest, observed=serials)


@broken("wall", "extra", "HalfNormal|Truncated", {"target_accept": 0.95})
def negative_variance(fixed):
    extra = pm.HalfNormal("extra", 1) if fixed else pm.Normal("extra", 0.5, 1)
    pm.Normal("y", pm.Normal("mu"), 1 + pt.sqrt(extra), observed=rng().normal(0, 1, 12))


@broken("wall", "phi", "Truncated", {})
def stationarity_by_penalty(fixed):
    y = np.cumsum(rng().normal(size=40))
    phi = pm.Truncated("phi", pm.Normal.dist(0, 1), upper=1) if fixed else pm.Normal("phi", 0, 1)
    pm.Normal("y", phi * y[:-1], pm.HalfNormal("noise", 2), observed=y[1:])
    if not fixed:
        pm.Potential("stationary", pt.switch(phi < 1, 0, -1e10))


# For a minor mode the advice is a warm start, which advice.py reads from its text.
MANY_CHAINS = AUTO | {"chains": 8}


@broken("minor_mode", "frequency", "warm_start", MANY_CHAINS)
def sine_frequency(fixed):
    t = np.linspace(0, 8, 50)
    wave = pt.cos(pm.Normal("frequency", 3, 1) * t)
    pm.Normal("y", wave, 0.4, observed=rng().normal(np.cos(3 * t), 0.4))


@broken("minor_mode", "place", "warm_start", MANY_CHAINS)
def peak_on_the_wrong_bump(fixed):
    x = np.linspace(-3, 3, 60)
    bumps = 3 * np.exp(-((x - 0.8) ** 2) / 0.2) + 2 * np.exp(-((x + 0.8) ** 2) / 0.2)
    peak = 3 * pt.exp(-((x - pm.Normal("place", 0, 2)) ** 2) / 0.2)
    pm.Normal("y", peak, 0.3, observed=rng().normal(bumps, 0.3))


@broken("minor_mode", "centre", "warm_start", MANY_CHAINS)
def cauchy_with_two_clusters(fixed):
    y = np.r_[rng().normal(0.7, 0.02, 22), rng().normal(-0.7, 0.02, 16)]
    pm.Cauchy("y", pm.Normal("centre", 0, 2), 0.03, observed=y)


@broken("minor_mode", "root", "warm_start", MANY_CHAINS)
def wrong_root(fixed):
    root = pm.Normal("root", 0, 2)
    pm.Normal("square", root**2, 0.1, observed=[2.0, 2.1, 1.9])
    pm.Normal("value", root, 0.7, observed=[1.3, 1.6])


@broken("swapped_labels", "means", "ordered", MANY_CHAINS)
def two_normals(fixed):
    y = np.r_[rng().normal(-3, 1, 50), rng().normal(2, 1, 70)]
    options = {"transform": ORDERED, "initval": [-3, 2]} if fixed else {}
    means = pm.Normal("means", 0, 5, shape=2, **options)
    pm.NormalMixture("y", pm.Dirichlet("w", np.ones(2)), means, sigma=1, observed=y)


@broken("swapped_labels", "rates", "ordered", MANY_CHAINS)
def three_poissons(fixed):
    y = rng().poisson(np.repeat([2, 12, 40], 40))
    options = {"transform": ORDERED, "initval": [0.7, 2.5, 3.7]} if fixed else {}
    rates = pm.Normal("rates", 2.5, 1.5, shape=3, **options)
    pm.Mixture("y", np.ones(3) / 3, pm.Poisson.dist(pt.exp(rates)), observed=y)


@broken("swapped_labels", "fast slow", "ordered", MANY_CHAINS)
def two_decays(fixed):
    t = np.linspace(0, 6, 60)
    if fixed:
        both = pm.Normal("both", shape=2, transform=ORDERED, initval=[-1.2, 1.1])
    else:
        both = [pm.Normal("fast"), pm.Normal("slow")]
    curve = pt.exp(-pt.exp(both[0]) * t) + pt.exp(-pt.exp(both[1]) * t)
    pm.Normal("y", curve, 0.03, observed=rng().normal(np.exp(-3 * t) + np.exp(-0.3 * t), 0.03))


@broken("swapped_labels", "loading first", "positive", MANY_CHAINS)
def factor_signs(fixed):
    truth = np.array([1.2, 0.9, -0.8, 1.0])
    y = rng().multivariate_normal(np.zeros(4), np.outer(truth, truth) + np.eye(4) / 4, 80)
    if fixed:
        loading = pt.concatenate([pm.HalfNormal("first", shape=1), pm.Normal("loading", shape=3)])
    else:
        loading = pm.Normal("loading", shape=4)
    pm.MvNormal("y", np.zeros(4), pt.outer(loading, loading) + np.eye(4) / 4, observed=y)


def angle(name, lower, fixed):
    return pm.VonMises(name, 0, 0.01) if fixed else pm.Uniform(name, lower, lower + 2 * np.pi)


@broken("angle", "wind", "VonMises")
def wind_from_the_west(fixed):
    pm.VonMises("y", angle("wind", -np.pi, fixed), 6, observed=rng().vonmises(np.pi, 6, 30))


@broken("angle", "phase", "VonMises")
def phase_near_zero(fixed):
    t = np.linspace(0, 12, 50)
    wave = pt.sin(t + angle("phase", 0, fixed))
    pm.Normal("y", wave, 0.5, observed=rng().normal(np.sin(t), 0.5))


@broken("angle", "peak", "VonMises", MANY_CHAINS)
def unbounded_phase(fixed):
    t = np.linspace(0, 6, 40)
    peak = pm.VonMises("peak", 0, 0.01) if fixed else pm.Normal("peak", 0, 10)
    pm.Normal("y", pt.cos(t - peak), 0.4, observed=rng().normal(np.cos(t - 3.1), 0.4))


@broken("angle", "bearing", "circ_var_names")
def bearing_on_the_circle(fixed):
    y = rng().vonmises(3.1, 3, 20)
    pm.VonMises("y", pm.VonMises("bearing", 0, 0.5), pm.HalfNormal("kappa", 5), observed=y)


@broken("funnel", "tau", 'tune="auto"', {})
def centred_schools(fixed):
    theta = pm.Normal("theta", pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 5), shape=10)
    pm.Normal("y", theta, 8, observed=rng().normal(3, 8, 10))
    return AUTO if fixed else {}


@broken("funnel", "drift", 'tune="auto"', {})
def centred_walk(fixed):
    start = pm.Normal.dist(0, 1)
    level = pm.GaussianRandomWalk(
        "level", 0, pm.HalfNormal("drift", 0.3), init_dist=start, steps=29
    )
    pm.Normal("y", level, 1, observed=rng().normal(size=30))
    return AUTO if fixed else {}


@broken("funnel", "kappa", "BetaBinomial")
def beta_rates(fixed):
    hits = rng().binomial(25, 0.4, 16)
    mean, kappa = pm.Beta("mean", 2, 2), pm.LogNormal("kappa", 5, 2)
    if fixed:
        pm.BetaBinomial("y", n=25, alpha=mean * kappa, beta=(1 - mean) * kappa, observed=hits)
    else:
        rate = pm.Beta("rate", mean * kappa, (1 - mean) * kappa, shape=16)
        pm.Binomial("y", 25, rate, observed=hits)


@broken("funnel", "shape", "NegativeBinomial")
def gamma_rates(fixed):
    counts = rng().poisson(4, 20)
    mean, shape = pm.LogNormal("mean", 1, 1), pm.LogNormal("shape", 4, 2)
    if fixed:
        pm.NegativeBinomial("y", mu=mean, alpha=shape, observed=counts)
    else:
        pm.Poisson("y", pm.Gamma("rate", shape, shape / mean, shape=20), observed=counts)


@broken("funnel", "spread", r"= mean \+ spread \* z")
def logistic_effects(fixed):
    spread = pm.HalfNormal("spread", 1)
    if fixed:
        effect = spread * pm.Logistic("z", 0, 1, shape=12)
    else:
        effect = pm.Logistic("effect", 0, spread, shape=12)
    pm.Normal("y", effect, 2, observed=rng().normal(0, 2, 12))


@broken("funnel", "sigma", "without reparam=False", AUTO | {"reparam": False})
def repair_switched_off(fixed):
    slope = pm.StudentT("slope", 5, mu=0, sigma=pm.HalfNormal("sigma", 1), shape=15)
    pm.Normal("y", slope, 1.5, observed=rng().normal(0, 1.5, 15))
    return {"reparam": None} if fixed else {}
