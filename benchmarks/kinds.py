"""The kinds of chain, other than NUTS, that the accuracy and stopping benchmarks share.

A kind draws stationary chains and knows its mean, variance and TAVC: exactly for the
synthetic ones, from a very long run for the real samplers. ``TUNING`` kinds were used to
choose the constants of the default estimator; ``HELD_OUT`` kinds never were.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import real_samplers
from scipy import signal, stats

BURN_IN = 2000
LONG_RUN = (32, 1_000_000)

Simulator = Callable[[np.random.Generator, int, int], np.ndarray]


@dataclass(frozen=True)
class Truth:
    mean: float
    variance: float
    tavc: float


@dataclass(frozen=True)
class Kind:
    name: str
    simulate: Simulator
    exact: Truth | None = None

    def rng(self, *purpose: int) -> np.random.Generator:
        """Give a generator that no other kind or purpose shares."""
        return np.random.default_rng([zlib.crc32(self.name.encode()), *purpose])

    def runs(self, runs: int, chains: int, draws: int, seed: int = 0) -> np.ndarray:
        """Give independent runs, as (chain, draw, run)."""
        series = self.simulate(self.rng(chains, draws, seed), runs * chains, draws)
        return np.ascontiguousarray(series.reshape(-1, chains, draws).transpose(1, 2, 0))

    @cached_property
    def truth(self) -> Truth:
        if self.exact is not None:
            return self.exact
        series = self.simulate(self.rng(0), *LONG_RUN)
        return Truth(series.mean(), series.var(), long_run_tavc(series))


def long_run_tavc(series: np.ndarray) -> float:
    """Find a TAVC by batch means of 20 time scales or more, less their first-order bias."""
    centred = series - series.mean()

    def batch_means(size: int) -> float:
        whole = centred[:, : centred.shape[1] // size * size]
        return size * np.mean(whole.reshape(len(whole), -1, size).mean(axis=2) ** 2)

    size, variance = 100, centred.var()
    while size < 20 * batch_means(size) / variance:
        size *= 2
    return 2 * batch_means(size) - batch_means(size // 2)


def arma(name, phi=(), theta=(), noise=np.random.Generator.standard_normal):
    """ARMA with unit-variance innovations."""
    ar, ma = np.r_[1, -np.array(phi)], np.r_[1, theta]

    def simulate(rng, series, draws):
        return signal.lfilter(ma, ar, noise(rng, (series, draws + BURN_IN)))[:, BURN_IN:]

    impulse = signal.lfilter(ma, ar, signal.unit_impulse(10_000))
    return Kind(name, simulate, Truth(0, impulse @ impulse, (ma.sum() / ar.sum()) ** 2))


def unit_ar1(phi, rng, series, draws):
    return np.sqrt(1 - phi**2) * arma("", [phi]).simulate(rng, series, draws)


def mixture(shares):
    """Sum of independent AR(1) chains; ``shares`` maps each phi to its share of the variance."""

    def simulate(rng, series, draws):
        return sum(np.sqrt(w) * unit_ar1(phi, rng, series, draws) for phi, w in shares.items())

    name = " + ".join(f"{w:.0%} AR({phi})" for phi, w in shares.items())
    return Kind(name, simulate, Truth(0, 1, sum(w * (1 + p) / (1 - p) for p, w in shares.items())))


def transformed(name, phi, function, mean, covariance):
    """Function of a Gaussian AR(1), given its covariance at each latent correlation."""
    gamma = covariance(phi ** np.arange(5000))
    truth = Truth(mean, gamma[0], 2 * gamma.sum() - gamma[0])
    return Kind(name, lambda *size: function(unit_ar1(phi, *size)), truth)


def lognormal(phi, s):
    return transformed(
        f"exp({s} AR({phi}))",
        phi,
        lambda z: np.exp(s * z),
        np.exp(s**2 / 2),
        lambda rho: np.exp(s**2) * np.expm1(s**2 * rho),
    )


def sticky(name, stay, law):
    """Chain that keeps its value with probability ``stay``, and else draws afresh."""

    def simulate(rng, series, draws):
        fresh = law.rvs(size=(series, draws), random_state=rng).astype(float)
        moved_at = np.where(rng.random((series, draws)) < stay, 0, np.arange(draws))
        return np.take_along_axis(fresh, np.maximum.accumulate(moved_at, axis=1), axis=1)

    return Kind(name, simulate, Truth(law.mean(), law.var(), law.var() * (1 + stay) / (1 - stay)))


def student_noise(rng, size):
    return rng.standard_t(5, size) * np.sqrt(3 / 5)


def skewed_noise(rng, size):
    return rng.exponential(size=size) - 1


def sampler(name, function, *settings):
    def simulate(rng, series, draws):
        return function(rng, series, draws + BURN_IN, *settings)[:, BURN_IN:]

    return Kind(name, simulate)


TUNING = [
    arma("iid normal"),
    arma("AR(-0.3)", [-0.3]),
    arma("AR(0.5)", [0.5]),
    arma("AR(0.9)", [0.9]),
    arma("AR(0.98)", [0.98]),
    arma("AR(1.2, -0.6)", [1.2, -0.6]),
    arma("MA(0.8)", theta=[0.8]),
    arma("MA(-0.5)", theta=[-0.5]),
    arma("MA(0.9, 0.6, 0.3)", theta=[0.9, 0.6, 0.3]),
    arma("ARMA(0.9; -0.6)", [0.9], [-0.6]),
    mixture({0.3: 0.9, 0.97: 0.1}),
    mixture({0.0: 0.97, 0.95: 0.03}),
    mixture({0.0: 0.5, 0.8: 0.35, 0.98: 0.15}),
    mixture({-0.4: 0.8, 0.8: 0.2}),
    lognormal(0.7, 0.8),
    arma("AR(0.7), t5 noise", [0.7], noise=student_noise),
    sticky("binary, p = 0.3", 0.8, stats.bernoulli(0.3)),
    sampler("Metropolis, normal", real_samplers.metropolis, 0.0, 2.4),
    sampler("Metropolis, modes at ±2", real_samplers.metropolis, 2.0, 1.5),
    sampler("Gibbs, hierarchical mean", real_samplers.gibbs, 0),
]

HELD_OUT = [
    sticky("iid exponential", 0.0, stats.expon()),
    arma("AR(-0.7)", [-0.7]),
    arma("AR(0.2)", [0.2]),
    arma("AR(0.75)", [0.75]),
    arma("AR(0.95)", [0.95]),
    arma("AR(1.6, -0.8)", [1.6, -0.8]),
    arma("AR(0.5, 0.3)", [0.5, 0.3]),
    arma("MA(0.5)", theta=[0.5]),
    arma("MA(1, 1, 1, 1)", theta=[1, 1, 1, 1]),
    arma("ARMA(0.7; 0.5)", [0.7], [0.5]),
    arma("ARMA(0.95; -0.8)", [0.95], [-0.8]),
    mixture({0.5: 0.5, 0.95: 0.5}),
    mixture({0.5: 0.95, 0.99: 0.05}),
    mixture({0.2: 0.6, 0.7: 0.3, 0.96: 0.1}),
    transformed("AR(0.85) squared", 0.85, np.square, 1.0, lambda rho: 2 * rho**2),
    arma("AR(0.6), skewed noise", [0.6], noise=skewed_noise),
    transformed(
        "sign of AR(0.9)", 0.9, lambda z: 1.0 * (z > 0), 0.5, lambda r: np.arcsin(r) / (2 * np.pi)
    ),
    sampler("Metropolis, small steps", real_samplers.metropolis, 0.0, 0.5),
    sampler("Metropolis, modes at ±3", real_samplers.metropolis, 3.0, 2.5),
    sampler("Gibbs, hierarchical scale", real_samplers.gibbs, 1),
]


def random_kinds(count=40):
    """Mixtures and ARMA models with random parameters, which keep tuning from overfitting."""
    rng, found = np.random.default_rng(2016), []
    for index in range(count):
        if index % 3:
            taus = np.exp(rng.uniform(np.log(0.3), np.log(200), rng.integers(2, 5)))
            weights = rng.dirichlet(np.ones(len(taus))) * taus ** -rng.uniform(0, 0.7)
            phis = ((taus - 1) / (taus + 1)).round(3).tolist()
            found.append(mixture(dict(zip(phis, weights / weights.sum(), strict=True))))
        else:
            polynomials = []
            for largest in (0.95, 0.8):
                roots = list(rng.uniform(-largest, largest, rng.integers(0, 3)))
                if rng.random() < 0.6:
                    root = rng.uniform(0.4, largest) * np.exp(1j * np.pi * rng.random() ** 2)
                    roots += [root, root.conjugate()]
                polynomials.append(np.atleast_1d(np.poly(roots)).real[1:])
            found.append(arma(f"random ARMA {index}", -polynomials[0], polynomials[1]))
    return found


def weak_slow_kinds(count=16):
    """Quick chains with a small slow part that holds much of their TAVC, and is easily missed."""
    rng, found = np.random.default_rng(1992), []
    for _ in range(count):
        quick, slow = np.exp(rng.uniform(np.log([0.6, 20]), np.log([5, 200])))
        share = min(rng.uniform(0.4, 2) * quick / slow, 0.3)
        quick, slow = (round(float((tau - 1) / (tau + 1)), 3) for tau in (quick, slow))
        found.append(mixture({quick: 1 - share, slow: share}))
    return found
