"""Posteriors that are hard for NUTS, with their true means and cached runs.

Run this file to sample what is missing from benchmarks/cache/hard. Each set holds every cause.
Thresholds are chosen on the tuning half, and tried on the held-out half. The fresh set only gives
the figure that we quote. If it ever leads to a change, move it to the halves and write another.

The bias of a chain depends on its tuned step size. So the cache holds a pool of chains that were
tuned apart with the sampler's defaults, and `runs` makes runs of four from that pool.
"""

import argparse
import itertools
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import long_runs
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from long_runs import CHAINS, LongRun
from posteriors import HELD_OUT, TUNING
from real_samplers import EFFECTS, ERRORS
from scipy import stats
from scipy.special import expit, softmax

CACHE = long_runs.CACHE / "hard"
FRESH = "fresh"
# The number of chains in a pool, and the draws in each chain.
POOL_CHAINS = {"nutpie": 100, "pymc": 20}
POOL_LENGTH = {"nutpie": 4_000, "pymc": 3_000}
# PyMC's NUTS takes long paths on a ridge, so those pools have half the chains and half the draws.
RIDGE_DIVISOR = 2
# A reparameterised run gives the truth where quadrature cannot.
REFERENCE_CHAINS = 20
REFERENCE_LENGTH = 5_000


@dataclass(frozen=True)
class Truth:
    """The true mean of each scalar, in the order of a run's labels, and its standard error.

    The error is zero for a closed form. For quadrature it is the change from a coarser grid.
    """

    means: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True)
class HardPosterior:
    """A model with a planted cause, which is "funnel", "ridge" or "modes".

    ``scales`` maps each scale of a funnel to the variable whose spread it sets. ``together`` names
    the variables or scalars on a ridge. Two modes differ in the sign of the first scalar.

    ``declare`` takes a generator for the data, declares the model, and returns a function that
    computes the truth.
    """

    name: str
    cause: str
    half: str
    declare: Callable[[np.random.Generator], Callable[[], Truth]]
    scales: dict[str, str] | None = None
    together: tuple[str, ...] = ()

    @property
    def seed(self) -> int:
        return zlib.crc32(self.name.encode())

    def model(self) -> pm.Model:
        with pm.Model() as model:
            self.declare(np.random.default_rng(self.seed))
        return model

    def truth(self) -> Truth:
        path = CACHE / f"{self.name}.truth.npz"
        if not path.exists():
            with pm.Model():
                compute_truth = self.declare(np.random.default_rng(self.seed))
            long_runs.write(path, vars(compute_truth()))
        with np.load(path) as stored:
            return Truth(stored["means"], stored["errors"])


def exact(means):
    return Truth(np.asarray(means, float), np.zeros(len(means)))


def by_quadrature(means_on_grid, points):
    """Integrate on a grid with this many points along each axis, and on a coarser one."""
    fine = means_on_grid(points)
    coarse = means_on_grid(2 * points // 3)
    return Truth(fine, abs(fine - coarse))


def linear_gaussian_truth(y, design, scale_priors, standard_deviations):
    """Give the means of the scales, and then those of b, in y ~ N(design @ b, noise_sd).

    ``standard_deviations(*scales)`` returns the prior sd of b and ``noise_sd``. Given the scales,
    b is normal, so only the logs of the scales need a grid.
    """

    def means_on_grid(points):
        axis = np.geomspace(1e-5, 200, points)
        log_weights = []
        conditional_means = []
        for scales in itertools.product(axis, repeat=len(scale_priors)):
            prior_sd, noise_sd = standard_deviations(*scales)
            cross_covariance = np.square(prior_sd)[:, None] * design.T
            covariance = design @ cross_covariance + np.square(noise_sd) * np.eye(len(y))
            solved = np.linalg.solve(covariance, y)
            log_weights.append(-(y @ solved + np.linalg.slogdet(covariance)[1]) / 2)
            conditional_means.append([*scales, *(cross_covariance @ solved)])
        conditional_means = np.array(conditional_means)
        for prior, scale in zip(scale_priors, conditional_means.T, strict=False):
            log_weights = log_weights + prior.logpdf(scale) + np.log(scale)
        return softmax(log_weights) @ conditional_means

    return by_quadrature(means_on_grid, 900 if len(scale_priors) == 1 else 150)


def plane_truth(log_density, limit):
    """Give the means of two scalars whose mass lies within ``limit`` of zero."""

    def means_on_grid(points):
        axis = np.linspace(-limit, limit, points)
        grid = np.array(np.meshgrid(axis, axis)).reshape(2, -1)
        return grid @ softmax(log_density(*grid))

    return by_quadrature(means_on_grid, 1500)


def centred_schools(rng):
    tau = pm.HalfCauchy("tau", 5)
    theta = pm.Normal("theta", pm.Normal("mu", 0, 5), tau, shape=8)
    pm.Normal("y", theta, ERRORS, observed=EFFECTS)

    def truth():
        # The coefficients are mu and theta - mu.
        design = np.column_stack([np.ones(8), np.eye(8)])
        found = linear_gaussian_truth(
            np.asarray(EFFECTS, float),
            design,
            [stats.halfcauchy(scale=5)],
            lambda tau: ([5] + [tau] * 8, np.asarray(ERRORS, float)),
        )
        found.means[2:] += found.means[1]
        found.errors[2:] += found.errors[1]
        return found

    return truth


def centred_crossed(rng):
    person, item = np.divmod(np.arange(48), 6)
    y = rng.normal(0, 0.3, 8)[person] + rng.normal(0, 0.3, 6)[item] + rng.normal(size=48)
    person_sd = pm.HalfNormal("person_sd", 1)
    item_sd = pm.HalfNormal("item_sd", 1)
    mu = pm.Normal("mu", 0, 2)
    by_person = pm.Normal("person", 0, person_sd, shape=8)
    by_item = pm.Normal("item", 0, item_sd, shape=6)
    pm.Normal("y", mu + by_person[person] + by_item[item], 1, observed=y)
    return partial(
        linear_gaussian_truth,
        y,
        np.column_stack([np.ones(48), np.eye(8)[person], np.eye(6)[item]]),
        [stats.halfnorm(), stats.halfnorm()],
        lambda person_sd, item_sd: ([2] + [person_sd] * 8 + [item_sd] * 6, 1),
    )


def centred(declare):
    """Declare centred effects, whose truth comes from a long run of the non-centred form.

    ``declare`` gets a function that it calls like ``pm.Normal`` to make the effects.
    """
    declare(pm.Normal)
    names = [variable.name for variable in pm.modelcontext(None).free_RVs]

    def non_centred(name, mean, sd, shape):
        return pm.Deterministic(name, mean + sd * pm.Normal(f"z_{name}", shape=shape))

    def truth():
        with pm.Model(model=None) as model:
            declare(non_centred)
        sample = long_runs.compiled_sampler(model, "nutpie")
        run = sample(REFERENCE_CHAINS, REFERENCE_LENGTH, seed=1, target_accept=0.95)
        variables = [label.partition("[")[0] for label in run["labels"]]
        shared = [index for name in names for index, own in enumerate(variables) if own == name]
        chain_means = run["draws"][..., shared].mean(axis=1, dtype=float)
        return Truth(chain_means.mean(axis=0), stats.sem(chain_means))

    return truth


def centred_groups(groups, observe):
    def declare(normal):
        tau = pm.HalfNormal("tau", 1)
        observe(normal("effect", pm.Normal("mu", 0, 2), tau, shape=groups))

    return centred(declare)


def centred_logit(groups, trials, spread, rng):
    y = rng.binomial(trials, expit(rng.normal(-0.5, spread, groups)))
    return centred_groups(groups, lambda x: pm.Binomial("y", trials, logit_p=x, observed=y))


def centred_poisson(groups, spread, rng):
    y = rng.poisson(np.exp(rng.normal(1, spread, groups)))
    return centred_groups(groups, lambda effect: pm.Poisson("y", pt.exp(effect), observed=y))


def centred_studies(rng):
    errors = rng.uniform(0.1, 0.6, 20)
    y = rng.normal(0.2, 0.2, 20) + errors * rng.normal(size=20)
    return centred_groups(20, lambda effect: pm.Normal("y", effect, errors, observed=y))


def centred_counties(counties, spread, rng):
    """A regression with an intercept for each county. Most counties have few houses."""
    county = np.repeat(np.arange(counties), rng.geometric(0.25, counties))
    floor = rng.random(len(county)) < 0.3
    y = rng.normal(1, spread, counties)[county] - 0.6 * floor + 0.8 * rng.normal(size=len(county))

    def observe(effect):
        mean = effect[county] + pm.Normal("slope", 0, 2) * floor
        pm.Normal("y", mean, pm.Exponential("sigma", 1), observed=y)

    return centred_groups(counties, observe)


def centred_slopes(rng):
    """Intercepts that the data determine well, and slopes that they do not, in one variable."""
    group = np.arange(90) % 15
    x = np.column_stack([np.ones(90), rng.normal(size=90)])
    y = (rng.normal([1, 0.5], [1.5, 0.3], (15, 2))[group] * x).sum(axis=1) + rng.normal(size=90)

    def declare(normal):
        tau = pm.HalfNormal("tau", 1.5, shape=2)
        lines = normal("effect", pm.Normal("mu", 0, 2, shape=2), tau, shape=(15, 2))
        pm.Normal("y", (lines[group] * x).sum(axis=1), pm.HalfNormal("sigma", 2), observed=y)

    return centred(declare)


def centred_precision(rng):
    """A hierarchy with a prior on the precision, as BUGS models have."""
    y = rng.normal(0, 1.2, 12)

    def declare(normal):
        sd = pm.Gamma("precision", 0.5, 0.02) ** -0.5
        pm.Normal("y", normal("effect", pm.Normal("mu", 0, 5), sd, shape=12), 1, observed=y)

    return centred(declare)


def centred_nested(rng):
    """Classes within schools. The schools differ clearly, and their classes hardly."""
    school = np.arange(24) // 4
    y = rng.normal(0, 2, 6)[school] + rng.normal(0, 1.1, 24)

    def declare(normal):
        schools = normal("school", 0, pm.HalfNormal("school_sd", 3), shape=6)
        classes = normal("class", schools[school], pm.HalfNormal("class_sd", 1), shape=24)
        pm.Normal("y", classes, 1, observed=y)

    return centred(declare)


def beta_binomial(rng):
    """Rates from a beta distribution, whose concentration is high in the neck."""
    y = rng.binomial(15, rng.beta(6, 18, 20))
    log_kappa = pm.Normal("log_kappa", 3, 1.5)
    kappa = pt.exp(log_kappa)
    mean = pm.Uniform("mean")
    rate = pm.Beta("rate", mean * kappa, (1 - mean) * kappa, shape=20)
    pm.Binomial("y", 15, rate, observed=y)

    def means_on_grid(points):
        axes = np.linspace(-4, 10, points), np.linspace(0.02, 0.7, points)
        log_kappa, mean = np.reshape(np.meshgrid(*axes), (2, -1))
        kappa = np.exp(log_kappa)
        likelihood = stats.betabinom.logpmf(y[:, None], 15, mean * kappa, (1 - mean) * kappa)
        weights = softmax(likelihood.sum(axis=0) + stats.norm.logpdf(log_kappa, 3, 1.5))
        return np.vstack([log_kappa, mean, (mean * kappa + y[:, None]) / (kappa + 15)]) @ weights

    return partial(by_quadrature, means_on_grid, 200)


def funnel(depth, width, rng):
    """Neal's funnel: v ~ N(0, depth²), and ``width`` normals of variance exp(v)."""
    pm.Normal("x", 0, pt.exp(pm.Normal("v", 0, depth) / 2), shape=width)
    return partial(exact, np.zeros(1 + width))


def centred_horseshoe(signals, rng):
    y = signals + rng.normal(size=len(signals))
    scales = pm.HalfCauchy("tau", 1) * pm.HalfCauchy("local", 1, shape=len(y))
    pm.Normal("y", pm.Normal("beta", 0, scales, shape=len(y)), 1, observed=y)

    def means_on_grid(points):
        # Given tau, the observations are independent. The axes are (observation, tau, local).
        axis = np.geomspace(1e-7, 1e7, points)
        prior = axis * stats.halfcauchy.pdf(axis)
        variance = np.outer(axis, axis) ** 2
        joint = prior * stats.norm.pdf(y[:, None, None], 0, np.sqrt(1 + variance))
        evidence = joint.sum(axis=2)
        weights = softmax(np.log(prior) + np.log(evidence).sum(axis=0))
        local = (joint @ axis / evidence) @ weights
        shrinkage = ((joint * variance / (1 + variance)).sum(axis=2) / evidence) @ weights
        return np.concatenate([[axis @ weights], local, shrinkage * y])

    return partial(by_quadrature, means_on_grid, 450)


def regression(y, columns, prior_sd):
    """Declare a linear regression. ``columns`` maps each coefficient's name to its predictor."""
    sigma = pm.HalfNormal("sigma", 2)
    mean = sum(pm.Normal(name, 0, prior_sd) * column for name, column in columns.items())
    pm.Normal("y", mean, sigma, observed=y)
    return partial(
        linear_gaussian_truth,
        y,
        np.column_stack(list(columns.values())),
        [stats.halfnorm(scale=2)],
        # A smaller sigma has no weight, and would make the covariance singular.
        lambda sigma: ([prior_sd] * len(columns), max(sigma, 0.01)),
    )


def sum_ridge(rng):
    ones = np.ones(30)
    return regression(2 + rng.normal(size=30), {"a": ones, "b": ones}, 10)


def dummy_ridge(rng):
    """An intercept beside one coefficient for every level of a factor."""
    levels = np.eye(3)[np.arange(30) % 3]
    x = rng.normal(size=30)
    y = levels @ [1, 2, 0] + 0.5 * x + rng.normal(size=30)
    columns = {"intercept": np.ones(30), **dict(zip("abc", levels.T, strict=True)), "slope": x}
    return regression(y, columns, 10)


def raw_predictors(rng):
    age = rng.normal(50, 4, 50)
    experience = age - 22 + 2 * rng.normal(size=50)
    x = rng.normal(size=50)
    y = 1 + 0.1 * age + 0.05 * experience + x + rng.normal(size=50)
    columns = {"intercept": np.ones(50), "age": age, "experience": experience, "slope": x}
    return regression(y, columns, 10)


def raw_height(rng):
    height = rng.normal(170, 8, 50)
    x = rng.normal(size=50)
    y = -5 + 0.06 * height + x + rng.normal(size=50)
    return regression(y, {"intercept": np.ones(50), "height": height, "slope": x}, 10)


def raw_columns(make_columns, rng):
    """A regression on an intercept, the columns that ``make_columns(rng)`` gives, and a slope."""
    columns = {"intercept": np.ones(50), **make_columns(rng), "slope": rng.normal(size=50)}
    y = 0.2 * sum(columns.values()) + rng.normal(size=50)
    return regression(y, columns, 10)


def temperature(rng):
    return {"temperature": rng.normal(60, 6, 50)}


def dose_and_square(rng):
    dose = rng.uniform(2, 6, 50)
    return {"dose": dose, "square": dose**2}


def two_legs(rng):
    left = rng.normal(size=50)
    return {"left": left, "right": left + 0.05 * rng.normal(size=50)}


def two_sexes(rng):
    female = rng.random(50) < 0.6
    return {"female": 1.0 * female, "male": 1.0 - female}


def interaction(rng):
    size, speed = rng.normal([4, 3], 1, (50, 2)).T
    return {"size": size, "speed": speed, "both": size * speed}


def calendar_year(rng):
    return {"year": rng.uniform(15, 25, 50)}


def three_shares(rng):
    return dict(zip(("sand", "silt", "clay"), rng.dirichlet([4, 3, 2], 50).T, strict=True))


def centred_waiting_times(rng):
    site = np.arange(42) % 14
    y = rng.exponential(np.exp(rng.normal(1, 0.4, 14))[site])
    return centred_groups(14, lambda x: pm.Exponential("y", pt.exp(-x[site]), observed=y))


def centred_outliers(rng):
    batch = np.arange(36) % 9
    y = rng.normal(0, 0.4, 9)[batch] + rng.standard_t(3, 36)
    return centred_groups(9, lambda x: pm.StudentT("y", 3, mu=x[batch], sigma=1, observed=y))


def curved_ridge(curve, noise_sd, rng):
    """One observation of ``curve(a, b)``, with normal priors of mean 1."""
    mean = curve(pm.Normal("a", 1, 1), pm.Normal("b", 1, 1))
    pm.Normal("y", mean, noise_sd, observed=2.0)

    def log_density(a, b):
        return -((a - 1) ** 2 + (b - 1) ** 2 + ((curve(a, b) - 2) / noise_sd) ** 2) / 2

    return partial(plane_truth, log_density, 7)


def two_modes(distance, weight, others, rng):
    """Unit normals at -distance and distance, beside ``others`` independent normals."""
    # Starting at the barrier lets the jitter send a chain to either mode.
    x = pm.Flat("x")
    left = np.log(1 - weight) - (x + distance) ** 2 / 2
    right = np.log(weight) - (x - distance) ** 2 / 2
    pm.Potential("mixture", pt.logaddexp(left, right))
    pm.Normal("other", shape=others)
    return partial(exact, [distance * (2 * weight - 1)] + [0] * others)


def planted_funnel(name, declare, **scales):
    return partial(
        HardPosterior, name, "funnel", declare=declare, scales=scales or {"tau": "effect"}
    )


def planted_ridge(name, declare, together):
    return partial(HardPosterior, name, "ridge", declare=declare, together=tuple(together.split()))


def planted_modes(name, *arguments):
    return partial(HardPosterior, name, "modes", declare=partial(two_modes, *arguments))


def planted_horseshoe(name, signals):
    declare = partial(centred_horseshoe, np.array(signals, float))
    return planted_funnel(name, declare, tau="beta", local="beta")


def planted_curve(name, curve, noise_sd):
    return planted_ridge(name, partial(curved_ridge, curve, noise_sd), "a b")


BY_HALF = {
    TUNING: [
        planted_funnel("centred_schools", centred_schools, tau="theta"),
        planted_funnel("centred_logit", partial(centred_logit, 12, 10, 0.4)),
        planted_funnel("centred_poisson", partial(centred_poisson, 15, 0.3)),
        planted_funnel("centred_crossed", centred_crossed, person_sd="person", item_sd="item"),
        planted_funnel("funnel_3_9", partial(funnel, 3, 9), v="x"),
        planted_funnel("funnel_15_12", partial(funnel, 1.5, 12), v="x"),
        planted_funnel("funnel_2_1", partial(funnel, 2, 1), v="x"),
        planted_funnel("funnel_2_4", partial(funnel, 2, 4), v="x"),
        planted_funnel("funnel_1_40", partial(funnel, 1, 40), v="x"),
        planted_funnel("funnel_1_5", partial(funnel, 1, 5), v="x"),
        planted_horseshoe("horseshoe_6", [4, -3, 0, 0, 0, 0]),
        planted_horseshoe("horseshoe_10", [5] + [0] * 9),
        planted_ridge("sum_ridge", sum_ridge, "a b"),
        planted_ridge("dummy_ridge", dummy_ridge, "intercept a b c"),
        planted_ridge("raw_predictors", raw_predictors, "intercept age experience"),
        planted_ridge("raw_height", raw_height, "intercept height"),
        planted_curve("product_ridge", lambda a, b: a * b, 0.1),
        planted_curve("parabola_ridge", lambda a, b: a + b**2, 0.1),
        planted_modes("modes_apart", 8, 0.7, 2),
        planted_modes("modes_far_apart", 12, 0.4, 5),
        planted_modes("modes_crossed", 3.5, 0.7, 2),
        planted_modes("modes_seldom_crossed", 4, 0.4, 5),
    ],
    HELD_OUT: [
        planted_funnel("counties_40", partial(centred_counties, 40, 0.25)),
        planted_funnel("counties_20", partial(centred_counties, 20, 0.45)),
        planted_funnel("centred_studies", centred_studies),
        planted_funnel("centred_logit_30", partial(centred_logit, 30, 8, 0.6)),
        planted_funnel("centred_poisson_6", partial(centred_poisson, 6, 0.6)),
        planted_funnel("centred_slopes", centred_slopes),
        planted_funnel("centred_precision", centred_precision, precision="effect"),
        planted_funnel("centred_nested", centred_nested, class_sd="class"),
        planted_funnel("beta_binomial", beta_binomial, log_kappa="rate"),
        planted_funnel("funnel_25_2", partial(funnel, 2.5, 2), v="x"),
        planted_funnel("funnel_12_20", partial(funnel, 1.2, 20), v="x"),
        planted_horseshoe("horseshoe_8", [3, 3, -4] + [0] * 5),
        planted_ridge("temperature", partial(raw_columns, temperature), "intercept temperature"),
        planted_ridge("square", partial(raw_columns, dose_and_square), "intercept dose square"),
        planted_ridge("two_legs", partial(raw_columns, two_legs), "left right"),
        planted_ridge("two_sexes", partial(raw_columns, two_sexes), "intercept female male"),
        planted_ridge("product", partial(raw_columns, interaction), "intercept size speed both"),
        planted_curve("exponential_ridge", lambda a, b: a * np.exp(b / 2), 0.1),
        planted_curve("bent_ridge", lambda a, b: a + b**2 / 2, 0.08),
        planted_modes("modes_6", 6, 0.6, 3),
        planted_modes("modes_3", 3, 0.8, 4),
        planted_modes("modes_38", 3.8, 0.35, 1),
    ],
    FRESH: [
        planted_funnel("waiting_times", centred_waiting_times),
        planted_funnel("outlying_batches", centred_outliers),
        planted_funnel("counties_12", partial(centred_counties, 12, 0.3)),
        planted_funnel("counties_70", partial(centred_counties, 70, 0.3)),
        planted_funnel("centred_logit_5", partial(centred_logit, 5, 25, 0.5)),
        planted_funnel("centred_logit_50", partial(centred_logit, 50, 5, 0.5)),
        planted_funnel("centred_poisson_25", partial(centred_poisson, 25, 0.4)),
        planted_funnel("centred_poisson_4", partial(centred_poisson, 4, 0.5)),
        planted_funnel("funnel_18_3", partial(funnel, 1.8, 3), v="x"),
        planted_funnel("funnel_13_8", partial(funnel, 1.3, 8), v="x"),
        planted_funnel("funnel_08_30", partial(funnel, 0.8, 30), v="x"),
        planted_horseshoe("horseshoe_7", [2.5, -5] + [0] * 5),
        planted_ridge("calendar_year", partial(raw_columns, calendar_year), "intercept year"),
        planted_ridge("soil", partial(raw_columns, three_shares), "intercept sand silt clay"),
        planted_curve("cubic_ridge", lambda a, b: a + b**3 / 6, 0.15),
        planted_curve("saturating_ridge", lambda a, b: a * (1 + np.tanh(b)), 0.12),
        planted_curve("sine_ridge", lambda a, b: a + np.sin(b), 0.07),
        planted_modes("modes_5", 5, 0.55, 4),
        planted_modes("modes_33", 3.3, 0.25, 2),
        planted_modes("modes_27", 2.7, 0.65, 6),
    ],
}
HARD_POSTERIORS = {
    posterior.name: posterior
    for half, makers in BY_HALF.items()
    for posterior in (make(half=half) for make in makers)
}


def cached_names(sampler: str) -> list[str]:
    """Name the hard posteriors whose pool is already there."""
    return [name for name in HARD_POSTERIORS if (CACHE / f"{name}.{sampler}.npz").exists()]


def load_pool(name, sampler="nutpie", chains=None, length=None, seconds=np.inf) -> LongRun:
    """Give a posterior's pool of chains, which is sampled first if it is not in the cache.

    nutpie adds no more chains once it has 16 and has sampled for ``seconds`` of processor time.
    """
    path = CACHE / f"{name}.{sampler}.npz"
    if path.exists():
        return long_runs.read(path)
    posterior = HARD_POSTERIORS[name]
    chains = chains or POOL_CHAINS[sampler]
    length = length or POOL_LENGTH[sampler]
    sample = long_runs.compiled_sampler(posterior.model(), sampler)
    if sampler == "pymc":
        divisor = RIDGE_DIVISOR if posterior.cause == "ridge" else 1
        pool = sample(chains // divisor, length // divisor, posterior.seed)
    else:
        batches = []
        deadline = time.process_time() + seconds
        for first_chain in range(0, chains, CHAINS):
            if first_chain >= 16 and time.process_time() > deadline:
                break
            batches.append(sample(CHAINS, length, posterior.seed + first_chain))
        pool = {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}
        pool["labels"] = batches[0]["labels"]
    long_runs.write(path, pool)
    return long_runs.read(path)


def runs(name: str, sampler: str = "nutpie", count: int = 50) -> Iterator[LongRun]:
    """Yield up to ``count`` runs, each a different set of four chains from the pool.

    The pool is shuffled and dealt into sets of four, as often as needed. So the first quarter as
    many runs as the pool has chains are independent, and later ones use those chains again.

    No verdict can see a mode that no chain visits. So with two modes, a set is left out unless it
    visits both in its first 100 draws.
    """
    posterior = HARD_POSTERIORS[name]
    pool = load_pool(name, sampler)
    rng = np.random.default_rng(posterior.seed)
    dealt = set()
    for _ in range(10 * count):
        order = rng.permutation(len(pool.draws))
        for chains in order[: len(order) // CHAINS * CHAINS].reshape(-1, CHAINS):
            positive = pool.draws[chains, :100, 0] > 0
            misses_a_mode = posterior.cause == "modes" and (positive.all() or not positive.any())
            if misses_a_mode or frozenset(chains) in dealt:
                continue
            dealt.add(frozenset(chains))
            yield pool.select(chains)
            if len(dealt) == count:
                return


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", choices=POOL_CHAINS, default=list(POOL_CHAINS))
    parser.add_argument("--names", nargs="+", choices=HARD_POSTERIORS, default=HARD_POSTERIORS)
    parser.add_argument("--chains", type=int, help=f"chains in a pool (default: {POOL_CHAINS})")
    parser.add_argument("--length", type=int, help=f"draws in a chain (default: {POOL_LENGTH})")
    parser.add_argument("--seconds", type=float, default=np.inf, help="nutpie's time for a pool")
    options = parser.parse_args()
    for sampler, name in itertools.product(options.samplers, options.names):
        start = time.process_time()
        pool = load_pool(name, sampler, options.chains, options.length, options.seconds)
        seconds = time.process_time() - start
        print(f"{name}, {sampler}: {long_runs.describe(pool)}, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
