"""Hierarchical models as textbooks write them, from weak data to strong.

Each is written once, for a `Writer` that turns it into PyMC or NumPyro code, with its effects
centred or non-centred by hand. The data are simulated, except for the eight schools (Rubin 1981).
The method was developed on the tuning half only.
"""

import zlib

import numpy as np
from scipy.special import expit

HIERARCHIES = {}
HALF_OF = {}


def hierarchy(half):
    def register(write):
        seed = zlib.crc32(write.__name__.encode())
        HIERARCHIES[write.__name__] = lambda w: write(w, np.random.default_rng(seed))
        HALF_OF[write.__name__] = half
        return write

    return register


class Writer:
    def __init__(self, centred):
        self.centred = centred
        self.scales = []

    def scale(self, name, family="HalfNormal", parameter=1.0, shape=()):
        self.scales.append(name)
        return self.free(name, family, parameter, shape=shape)

    def normal(self, name, mean=0.0, sd=5.0, shape=()):
        return self.free(name, "Normal", mean, sd, shape=shape)

    def effect(self, name, mean, sd, count, family="Normal", *first):
        if self.centred:
            return self.free(name, family, *first, mean, sd, shape=(count,))
        if family == "LogNormal":
            return self.named(name, self.exp(mean + sd * self.normal(f"z_{name}", 0, 1, (count,))))
        z = self.free(f"z_{name}", family, *first, 0.0, 1.0, shape=(count,))
        return self.named(name, mean + sd * z)

    def zero_sum(self, name, sd, count):
        if self.centred:
            return self.free_zero_sum(name, sd, count)
        return self.named(name, sd * self.free_zero_sum(f"z_{name}", 1.0, count))

    def walk(self, name, sd, count):
        """A random walk that starts at Normal(0, 5)."""
        if self.centred:
            return self.free_walk(name, sd, count)
        first = np.arange(count) == 0
        z = self.normal(f"z_{name}", 0, 1, (count,))
        return self.named(name, (z * (5 * first + sd * ~first)).cumsum())

    def correlated(self, name, mean, count, columns, sd_rate=1.0):
        factor = self.factor(f"{name}_factor", columns, sd_rate)
        if self.centred:
            return self.free_multivariate(name, mean, factor, count, columns)
        return self.named(name, mean + self.normal(f"z_{name}", 0, 1, (count, columns)) @ factor.T)


class PyMCWriter(Writer):
    def __init__(self, centred):
        import pymc as pm

        super().__init__(centred)
        self.pm = pm
        self.exp, self.sigmoid, self.named = pm.math.exp, pm.math.sigmoid, pm.Deterministic

    def free(self, name, family, *parameters, **options):
        if family == "StudentT":
            nu, mu, sigma = parameters
            return self.pm.StudentT(name, nu, mu=mu, sigma=sigma, **options)
        return getattr(self.pm, family)(name, *parameters, **options)

    def observe(self, family, *parameters, data):
        self.free("y", family, *parameters, observed=data)

    def free_zero_sum(self, name, sd, count):
        return self.pm.ZeroSumNormal(name, sd, shape=count)

    def free_walk(self, name, sd, count):
        start = self.pm.Normal.dist(0, 5)
        return self.pm.GaussianRandomWalk(name, sigma=sd, init_dist=start, shape=count)

    def factor(self, name, columns, sd_rate):
        self.scales.append(f"{name}_stds")
        sds = self.pm.Exponential.dist(sd_rate, shape=columns)
        return self.pm.LKJCholeskyCov(name, n=columns, eta=2, sd_dist=sds)[0]

    def free_multivariate(self, name, mean, factor, count, columns):
        return self.pm.MvNormal(name, mean, chol=factor, shape=(count, columns))


class NumPyroWriter(Writer):
    def __init__(self, centred):
        import jax
        import numpyro

        super().__init__(centred)
        self.sample, self.named = numpyro.sample, numpyro.deterministic
        self.exp, self.sigmoid, self.dist = jax.numpy.exp, jax.nn.sigmoid, numpyro.distributions
        self.effects = []

    def effect(self, name, mean, sd, count, family="Normal", *first):
        if family != "LogNormal":
            self.effects.append(name)
        return super().effect(name, mean, sd, count, family, *first)

    def free(self, name, family, *parameters, shape):
        return self.sample(name, getattr(self.dist, family)(*parameters).expand(shape))

    def observe(self, family, *parameters, data):
        self.sample("y", getattr(self.dist, family)(*parameters), obs=data)

    def free_zero_sum(self, name, sd, count):
        return self.sample(name, self.dist.ZeroSumNormal(sd, (count,)))

    def free_walk(self, name, sd, count):
        import jax.numpy as jnp

        start = self.normal(f"start_{name}", 0, 5)
        steps = self.sample(f"rest_{name}", self.dist.GaussianRandomWalk(sd, count - 1))
        return self.named(name, start + jnp.append(0.0, steps))

    def factor(self, name, columns, sd_rate):
        sds = self.scale(f"{name}_stds", "Exponential", sd_rate, (columns,))
        return sds[:, None] * self.sample(f"unit_{name}", self.dist.LKJCholesky(columns, 2))

    def free_multivariate(self, name, mean, factor, count, columns):
        distribution = self.dist.MultivariateNormal(mean, scale_tril=factor)
        return self.sample(name, distribution.expand([count]))


def groups(sizes):
    return np.repeat(np.arange(len(sizes)), sizes)


def one_way(w, rng, sizes, tau, family="Normal", *first):
    group = groups(sizes)
    y = rng.normal(rng.normal(2, tau, len(sizes))[group])
    theta = w.effect(
        "theta", w.normal("mu"), w.scale("tau", parameter=2), len(sizes), family, *first
    )
    w.observe("Normal", theta[group], w.scale("sigma", parameter=2), data=y)


def two_way(w, rng, rows, columns, count, sds, effect):
    row, column = rng.integers(rows, size=count), rng.integers(columns, size=count)
    y = rng.normal(1 + rng.normal(0, sds[0], rows)[row] + rng.normal(0, sds[1], columns)[column])
    a = effect("a", w.scale("sd_a", parameter=2), rows)
    b = effect("b", w.scale("sd_b", parameter=2), columns)
    w.observe("Normal", w.normal("mu") + a[row] + b[column], w.scale("sigma"), data=y)


def level(w, rng, count, step_sd):
    y = rng.normal(rng.normal(0, step_sd, count).cumsum())
    w.observe("Normal", w.walk("level", w.scale("step_sd"), count), w.scale("sigma"), data=y)


@hierarchy("tuning")
def eight_schools(w, rng):
    theta = w.effect("theta", w.normal("mu"), w.scale("tau", "HalfCauchy", 5), 8)
    errors = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
    w.observe("Normal", theta, errors, data=np.array([28.0, 8, -3, 7, -1, 1, 18, 12]))


@hierarchy("tuning")
def six_large_groups(w, rng):
    one_way(w, rng, [200] * 6, 2.0)


@hierarchy("tuning")
def uneven_groups(w, rng):
    one_way(w, rng, np.geomspace(1, 150, 40).astype(int), 0.4)


@hierarchy("tuning")
def intercepts_and_slopes(w, rng):
    group = groups(np.ceil(rng.lognormal(1.8, 0.9, 70)).astype(int))
    x = rng.random(len(group)) < 0.2
    y = rng.normal(rng.normal(1.5, 0.3, 70)[group] + rng.normal(-0.6, 0.25, 70)[group] * x, 0.7)
    a = w.effect("a", w.normal("mu_a"), w.scale("sd_a", "Exponential"), 70)
    b = w.effect("b", w.normal("mu_b"), w.scale("sd_b", "Exponential"), 70)
    w.observe("Normal", a[group] + b[group] * x, w.scale("sigma", "Exponential"), data=y)


@hierarchy("tuning")
def hospitals(w, rng):
    patients = rng.integers(40, 800, 12)
    deaths = rng.binomial(patients, expit(rng.normal(-2.5, 0.4, 12)))
    odds = w.effect("log_odds", w.normal("mu"), w.scale("tau"), 12)
    w.observe("Binomial", patients, w.sigmoid(odds), data=deaths)


@hierarchy("tuning")
def crossed(w, rng):
    two_way(w, rng, 24, 6, 150, (1.0, 2.0), lambda name, sd, count: w.effect(name, 0.0, sd, count))


@hierarchy("tuning")
def growth_on_raw_days(w, rng):
    rat, day = groups([5] * 30), np.tile([8.0, 15, 22, 29, 36], 30)
    y = rng.normal(rng.normal(106, 10, 30)[rat] + rng.normal(6.2, 0.5, 30)[rat] * day, 6)
    a = w.effect("a", w.normal("mu_a", 0, 200), w.scale("sd_a", parameter=30), 30)
    b = w.effect("b", w.normal("mu_b", 0, 20), w.scale("sd_b", parameter=3), 30)
    w.observe("Normal", a[rat] + b[rat] * day, w.scale("sigma", parameter=20), data=y)


@hierarchy("tuning")
def correlated_slopes(w, rng):
    subject, day = groups([10] * 18), np.tile(np.arange(10.0), 18)
    y = rng.normal(
        rng.normal(2.5, 0.25, 18)[subject] + rng.normal(0.1, 0.06, 18)[subject] * day, 0.25
    )
    ab = w.correlated("ab", w.normal("mu", shape=(2,)), 18, 2)
    w.observe("Normal", ab[subject, 0] + ab[subject, 1] * day, w.scale("sigma"), data=y)


@hierarchy("tuning")
def robust_effects(w, rng):
    one_way(w, rng, [3] * 25, 0.4, "StudentT", 4.0)


@hierarchy("tuning")
def smooth_level(w, rng):
    level(w, rng, 80, 0.15)


@hierarchy("tuning")
def zero_sum_factors(w, rng):
    two_way(w, rng, 15, 5, 90, (0.25, 1.5), w.zero_sum)


@hierarchy("tuning")
def horseshoe(w, rng):
    x = rng.normal(size=(80, 15))
    y = rng.normal(x[:, :3] @ [2.0, -1.0, 0.5])
    local = w.free("local", "HalfCauchy", 1.0, shape=(15,)) * w.scale("tau", parameter=0.3)
    # The slab keeps the tails light, as Piironen and Vehtari (2017) advise.
    beta = w.effect("beta", 0.0, local * (4 / (4 + local**2)) ** 0.5, 15)
    w.observe("Normal", (x * beta).sum(axis=1), w.scale("sigma", parameter=2), data=y)


@hierarchy("held out")
def meta_analysis(w, rng):
    errors = rng.uniform(0.1, 0.5, 22)
    theta = w.effect("theta", w.normal("mu", 0, 1), w.scale("tau", parameter=0.5), 22)
    w.observe("Normal", theta, errors, data=rng.normal(rng.normal(-0.25, 0.12, 22), errors))


@hierarchy("held out")
def strong_groups(w, rng):
    one_way(w, rng, [40] * 30, 3.0)


@hierarchy("held out")
def many_small_groups(w, rng):
    one_way(w, rng, [2] * 200, 0.5)


@hierarchy("held out")
def nested(w, rng):
    school, room = groups([4] * 10), groups([8] * 40)
    y = rng.normal(rng.normal(rng.normal(0, 0.8, 10)[school], 0.2)[room])
    schools = w.effect("schools", w.normal("mu"), w.scale("sd_school"), 10)
    rooms = w.effect("rooms", schools[school], w.scale("sd_room"), 40)
    w.observe("Normal", rooms[room], w.scale("sigma"), data=y)


@hierarchy("held out")
def group_predictor(w, rng):
    group, u = groups(rng.integers(1, 25, 50)), rng.normal(size=50)
    y = rng.normal(rng.normal(1 + 0.7 * u, 0.15)[group], 0.75)
    a = w.effect("a", w.normal("g0") + w.normal("g1") * u, w.scale("sd_a"), 50)
    w.observe("Normal", a[group], w.scale("sigma"), data=y)


@hierarchy("held out")
def failure_rates(w, rng):
    hours = np.geomspace(1, 120, 14)
    counts = rng.poisson(rng.lognormal(-1, 0.9, 14) * hours)
    rate = w.effect("rate", w.normal("mu", 0, 2), w.scale("tau"), 14, "LogNormal")
    w.observe("Poisson", rate * hours, data=counts)


@hierarchy("held out")
def item_response(w, rng):
    person, item = groups([12] * 60), np.tile(np.arange(12), 60)
    right = rng.random(720) < expit(rng.normal(0, 0.8, 60)[person] - rng.normal(0, 1.2, 12)[item])
    ability = w.effect("ability", 0.0, w.scale("sd_ability"), 60)
    difficulty = w.effect("difficulty", w.normal("mu", 0, 2), w.scale("sd_item"), 12)
    w.observe("Bernoulli", w.sigmoid(ability[person] - difficulty[item]), data=right.astype(int))


@hierarchy("held out")
def lasso(w, rng):
    x = rng.normal(size=(60, 20))
    y = rng.normal(x[:, :4] @ [0.5, -0.4, 0.3, 0.2])
    beta = w.effect("beta", 0.0, w.scale("b"), 20, "Laplace")
    w.observe("Normal", w.normal("a") + (x * beta).sum(axis=1), w.scale("sigma"), data=y)


@hierarchy("held out")
def correlated_binary(w, rng):
    district = groups(rng.integers(5, 60, 40))
    x = rng.random(len(district)) < 0.3
    odds = rng.normal(-0.7, 0.55, 40)[district] + rng.normal(0.7, 0.7, 40)[district] * x
    ab = w.correlated("ab", w.normal("mu", 0, 1, (2,)), 40, 2)
    used = (rng.random(len(x)) < expit(odds)).astype(int)
    w.observe("Bernoulli", w.sigmoid(ab[district, 0] + ab[district, 1] * x), data=used)


@hierarchy("held out")
def drifting_counts(w, rng):
    counts = rng.poisson(np.exp(1 + rng.normal(0, 0.12, 100).cumsum()))
    w.observe("Poisson", w.exp(w.walk("log_rate", w.scale("step_sd"), 100)), data=counts)


@hierarchy("held out")
def league(w, rng):
    home, away = np.nonzero(~np.eye(12, dtype=bool))
    goals = rng.poisson(np.exp(0.3 + rng.normal(0, 0.3, 12)[home] - rng.normal(0, 0.1, 12)[away]))
    attack = w.zero_sum("attack", w.scale("sd_attack"), 12)
    defence = w.zero_sum("defence", w.scale("sd_defence"), 12)
    w.observe("Poisson", w.exp(w.normal("mu", 0, 1) + attack[home] - defence[away]), data=goals)


@hierarchy("held out")
def overdispersed_plates(w, rng):
    seeds, x = rng.integers(5, 80, 21), rng.random((21, 2)) < 0.5
    grown = rng.binomial(seeds, expit(-0.5 + x @ [0.1, 1.0] + rng.normal(0, 0.25, 21)))
    line = w.normal("a") + (x * w.normal("b", shape=(2,))).sum(axis=1)
    w.observe(
        "Binomial", seeds, w.sigmoid(line + w.effect("u", 0.0, w.scale("tau"), 21)), data=grown
    )
