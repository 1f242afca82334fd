"""Rules for the burn-in, judged by how often a 95% interval covers the mean after their cut.

The published rules score one scalar; with several, the longest cut is taken. Chodera's and the
window rule try 30 cuts, not all.
"""

import argparse
import warnings

import long_runs
import numpy as np
from common import print_table
from defects import ar
from posteriors import POSTERIORS

import mcmc_tavc as mt
from mcmc_tavc.series.transient import marginal_error_cut

DRAWS = 1000
TIME = np.arange(DRAWS)[:, None]


def autocovariances(draws):
    """Give gamma (lag, scalar) about the common mean, averaged over chains."""
    n = draws.shape[1]
    power = abs(np.fft.rfft(draws - draws.mean(axis=(0, 1)), 2 * n, axis=1)) ** 2
    return np.fft.irfft(power.mean(axis=0), axis=0)[:n] / n


def best_cut(draws, cost):
    cuts = np.unique(np.r_[0, np.geomspace(5, 0.9 * draws.shape[1], 29)].astype(int))
    return cuts[np.argmin([cost(autocovariances(draws[:, cut:])) for cut in cuts], axis=0)].max()


def chodera_cost(gamma):
    """One over the effective sample size (Chodera 2016)."""
    ended = np.logical_or.accumulate((gamma <= 0) & (np.arange(len(gamma)) > 3)[:, None])
    return np.maximum(2 * (gamma * ~ended).sum(axis=0) / gamma[0] - 1, 1) / len(gamma)


def window_cost(gamma):
    """The squared error of the mean, by a Bartlett window (Clark, Cole and Michel 2025)."""
    width = round(np.sqrt(len(gamma)))
    tavc = 2 * (1 - np.arange(width) / width) @ gamma[:width] - gamma[0]
    return np.maximum(tavc, gamma[0]) / len(gamma)


RULES = {
    "No cut": lambda draws: 0,
    "First half": lambda draws: draws.shape[1] // 2,
    "MSER-5": lambda draws: marginal_error_cut(list(draws))[0].max(),
    "Chodera": lambda draws: best_cut(draws, chodera_cost),
    "Window": lambda draws: best_cut(draws, window_cost),
    "`mt.burn_in`": mt.burn_in,
}


def decaying(chains, phi, height, scale, both_sides=False):
    """A stationary AR(1) of unit variance, and a transient that many sd high."""
    signs = np.where(both_sides, (-1) ** np.arange(chains), 1)[:, None, None]
    return lambda rng: ar(rng, (chains, DRAWS, 1), phi) + signs * height * np.exp(-TIME / scale)


def far_metropolis(rng):
    """Random-walk Metropolis on N(0, 1), started 30 to 60 sd out."""
    here, draws = rng.uniform(30, 60, 4), np.empty((4, DRAWS, 1))
    steps, limits = rng.normal(size=(DRAWS, 4)), np.log(rng.random((DRAWS, 4)))
    for draw, (step, limit) in enumerate(zip(steps, limits, strict=True)):
        here = np.where(limit < (here**2 - (here + step) ** 2) / 2, here + step, here)
        draws[:, draw, 0] = here
    return draws


TRANSIENTS = {
    "1 chain, φ 0.5, 10 sd, scale 50": decaying(1, 0.5, 10, 50),
    "1 chain, φ 0.9, 10 sd, scale 50": decaying(1, 0.9, 10, 50),
    "1 chain, φ 0.9, 3 sd, scale 50": decaying(1, 0.9, 3, 50),
    "4 chains, φ 0, 1 sd, scale 50": decaying(4, 0, 1, 50),
    "4 chains, φ 0.5, 100 sd, scale 5": decaying(4, 0.5, 100, 5),
    "4 chains, φ 0.5, 5 sd, scale 100": decaying(4, 0.5, 5, 100),
    "4 chains, φ 0.5, 1 sd, scale 50": decaying(4, 0.5, 1, 50),
    "4 chains, φ 0.9, 2 sd, scale 100": decaying(4, 0.9, 2, 100),
    "4 chains, φ 0.9, 3 sd, scale 50": decaying(4, 0.9, 3, 50),
    "4 chains, φ 0.9, 10 sd, scale 50": decaying(4, 0.9, 10, 50),
    "4 chains, φ 0.9, ±10 sd, scale 50": decaying(4, 0.9, 10, 50, both_sides=True),
    "4 chains of Metropolis, started far out": far_metropolis,
}


def after_cut(runs, rule):
    cuts = [rule(run) for run in runs]
    ends = np.array([mt.mean_ci(run[:, cut:, 0]) for run, cut in zip(runs, cuts, strict=True)])
    return f"{np.mean(ends.prod(axis=1) < 0):.1%} ({np.median(cuts) / DRAWS:.0%})"


def stationary_runs(rng, count):
    for chains, phi in [(1, 0.5), (1, 0.9), (4, 0), (4, 0.9), (4, 0.98)]:
        for scalars in (1, 100):
            runs = [ar(rng, (chains, DRAWS, scalars), phi) for _ in range(count)]
            yield f"{chains} × {DRAWS:,} × {scalars}, φ {phi}", runs
    runs = []
    for name in long_runs.cached_names("nutpie"):
        if POSTERIORS[name].healthy:
            draws = long_runs.load(name).draws[:, : DRAWS * max(count // 20, 1)]
            runs += np.split(draws.copy(), draws.shape[1] // DRAWS, axis=1)
    yield "NUTS, healthy posteriors", runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--ours", action="store_true", help="leave the other rules out")
    options = parser.parse_args()
    rules = dict(list(RULES.items())[-1:]) if options.ours else RULES
    rng = np.random.default_rng(options.seed)
    warnings.simplefilter("ignore", mt.TAVCWarning)
    rows = []
    for name, make in TRANSIENTS.items():
        runs = [make(rng) for _ in range(options.runs)]
        rows.append([name, *(after_cut(runs, rule) for rule in rules.values())])
    print_table("Coverage after the cut (and the median cut)", ["Transient", *rules], rows)

    rules = {name: rule for name, rule in rules.items() if name not in ("No cut", "First half")}
    rows = []
    for name, runs in stationary_runs(rng, options.runs // 2):
        # The published rules are slow on many scalars, and fail so often that a few runs show it.
        some = runs if runs[0].shape[2] == 1 else runs[:: len(runs) // 10]
        shares = [
            np.mean([rule(run) > DRAWS / 10 for run in (runs if rule is mt.burn_in else some)])
            for rule in rules.values()
        ]
        rows.append([name, *(f"{share:.1%}" for share in shares)])
    print_table("Stationary runs that lose over 10%", ["Chains × draws × scalars", *rules], rows)


if __name__ == "__main__":
    main()
