"""False alarms and power of the tests for copied chains, stuck chains and a differing start.

Each figure is the share of runs of four chains in which any scalar is flagged.
"""

import argparse
import time
import warnings

import long_runs
import numpy as np
from common import print_table
from posteriors import POSTERIORS
from scipy.signal import lfilter

import mcmc_tavc as mt

SCALARS = 10


def ar(rng, shape, phi):
    noise = rng.normal(size=shape) * np.sqrt(1 - phi**2)
    noise[:, 0] = rng.normal(size=noise[:, 0].shape)
    return lfilter([1], [1, -phi], noise, axis=1)


def metropolis(rng, shape, step, start, log_density):
    """Random-walk Metropolis from equilibrium; each chain's step is tuned a little differently."""
    draws, here = np.empty(shape), start(size=(shape[0], shape[2])).astype(float)
    steps = step * np.exp(0.2 * rng.normal(size=here.shape))
    for draw in range(shape[1]):
        there = here + steps * rng.normal(size=here.shape)
        accepted = np.log(rng.random(here.shape)) < log_density(there) - log_density(here)
        draws[:, draw] = here = np.where(accepted, there, here)
    return draws


def flips(rng, shape, rate):
    return (np.cumsum(rng.random(shape) < rate, axis=1) + rng.integers(2, size=shape)[:, :1]) % 2


SOUND = {
    "Metropolis, 44% accepted": lambda r, s: metropolis(r, s, 2.4, r.normal, lambda x: -x * x / 2),
    "Metropolis, 8% accepted": lambda r, s: metropolis(r, s, 16, r.normal, lambda x: -x * x / 2),
    "Metropolis on t(3)": lambda r, s: metropolis(
        r, s, 3, lambda size: r.standard_t(3, size), lambda x: -2 * np.log1p(x * x / 3)
    ),
    "Indicators, 1 in 2 to 1 in 10,000": lambda r, s: r.random(s) < np.geomspace(0.5, 1e-4, s[2]),
    "Indicator that flips 1 time in 50": lambda r, s: flips(r, s, 0.02),
    "Indicator that flips 9 times in 10": lambda r, s: flips(r, s, 0.9),
    "Rounded AR(0.95)": lambda r, s: np.round(2 * ar(r, s, 0.95)),
    "Saturated AR(0.9)": lambda r, s: np.maximum(ar(r, s, 0.9), r.uniform(-2, 3, s[2])),
    "Independent Cauchy": lambda r, s: r.standard_cauchy(s),
    "AR(0.98)": lambda r, s: ar(r, s, 0.98),
}


def copy(draws):
    draws[3] = draws[1]


def repeat(draws):
    fifth = draws.shape[1] // 5
    draws[2, -fifth:] = draws[2, 7 : 7 + fifth]


def stick_early(draws):
    draws[3, 5:] = draws[3, 4]


def stick_late(draws):
    draws[3, -(draws.shape[1] // 5) :] = draws[3, -(draws.shape[1] // 5)]


def start_far(draws):
    draws += 10 * draws.std(axis=(0, 1)) * np.exp(-30 * np.linspace(0, 1, draws.shape[1]))[:, None]


PLANTED = {copy: "copied", repeat: "copied", stick_early: "stuck", stick_late: "stuck"}


def flags(draws):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mt.TAVCWarning)
        reasons = " ".join(mt.summary(draws, "diagnostics")["reason"])
    return {kind: kind in reasons for kind in ("copied", "stuck", "start")}


def row(name, runs):
    found = [flags(run) for run in runs]
    alarms = [np.mean([each[kind] for each in found]) for kind in ("copied", "stuck", "start")]
    power = []
    for plant, kind in {**PLANTED, start_far: "start"}.items():
        faulty = [run.astype(float) for run in runs[:: max(len(runs) // 30, 1)]]
        for run in faulty:
            plant(run)
        power.append(np.mean([flags(run)[kind] for run in faulty]))
    return [name, len(runs), *(f"{a:.1%}" for a in alarms), *(f"{p:.0%}" for p in power)]


def nuts_runs(healthy, lengths, most):
    runs = {length: [] for length in lengths}
    for sampler in long_runs.LENGTHS:
        for name in long_runs.cached_names(sampler):
            if POSTERIORS[name].healthy == healthy:
                draws = long_runs.load(name, sampler).draws
                for length in lengths:
                    starts = range(0, draws.shape[1] - length + 1, length)[:most]
                    runs[length] += [draws[:, s : s + length].copy() for s in starts]
    return runs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs, lengths, began = parser.parse_args().runs, (250, 1000), time.process_time()
    nuts = {healthy: nuts_runs(healthy, lengths, runs // 10) for healthy in (True, False)}
    for length in lengths:
        rng = np.random.default_rng(length)
        rows = [row("NUTS, healthy", nuts[True][length]), row("NUTS, funnels", nuts[False][length])]
        for name, make in SOUND.items():
            draws = make(rng, (4, length, SCALARS * runs))
            rows.append(row(name, [draws[..., first::runs] for first in range(runs)]))
        header = ["Chains", "Runs", "Called copied", "Called stuck", "Start differs"]
        header += ["Copy", "Repeated fifth", "Stuck from draw 5", "Stuck last fifth", "Far start"]
        print_table(f"4 × {length:,} draws: false alarms, then planted faults found", header, rows)
    print(f"\n{time.process_time() - began:.0f} s")


if __name__ == "__main__":
    main()
