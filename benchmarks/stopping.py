"""Coverage and run length at the stopping time, with the checks that `mt.sample` makes."""

import argparse

import numpy as np
from common import coverage, print_table
from kinds import HELD_OUT, TUNING, unit_ar1

import mcmc_tavc as mt
from mcmc_tavc.run.schedule import Schedule

CHAINS = 4
# Each rule, with the ESS that it truly needs.
RULES = [(mt.StopRule(ess=1000), 1000), (mt.StopRule(rel_half_width=0.05), (1.96 / 0.05) ** 2)]


def stopping_length(draws, rule):
    """Give the length at which the rule stops these chains, or None."""
    monitor, schedule = mt.Monitor(stop=rule, chains=len(draws)), Schedule(rule)
    while schedule.due <= draws.shape[1]:
        for chain, values in enumerate(draws):
            monitor.extend(chain, {"x": values[schedule.length : schedule.due]})
        schedule.record(schedule.due, monitor.status)
        if schedule.status.should_stop:
            return schedule.length
    return None


def score(kind, rule, ess, runs):
    needed = ess * kind.truth.tavc / kind.truth.variance / CHAINS
    cap = int(3 * needed) + 500
    lengths, intervals = [], []
    for batch in range(0, runs, 100):
        for draws in kind.runs(100, CHAINS, cap, seed=batch + 1).transpose(2, 0, 1):
            lengths.append(stopping_length(draws, rule) or cap)
            intervals.append(mt.mean_ci(draws[:, : lengths[-1]]))
    ratio = np.median(lengths) / needed if needed > rule.min_draws else np.nan
    return coverage(np.array(intervals), kind.truth.mean), ratio


def false_stops(runs):
    rng, length = np.random.default_rng(1), 10_000
    time = np.arange(length)
    offsets = {
        "two chains in another mode, 3 sd away": np.c_[[0, 0, 3, 3]],
        "one chain 0.5 sd away": np.c_[[0, 0, 0, 0.5]],
        "all drifting by 1 sd in 1,000 draws": time / 1000,
        "all drifting like log(n) / 2": np.log1p(time) / 2,
    }
    for name, offset in offsets.items():
        stops = [
            stopping_length(unit_ar1(0.5, rng, CHAINS, length) + offset, RULES[0][0])
            for _ in range(runs)
        ]
        yield name, f"{sum(stop is not None for stop in stops)} of {runs}"


def many_scalars():
    """The slowest of many noisy estimates decides, so equal scalars make a run longer."""
    rng, needed = np.random.default_rng(2), 1000 * 1.3 / 0.7 / CHAINS
    for scalars, runs in ((1, 200), (10, 100), (100, 30), (1000, 10)):
        shape = CHAINS, scalars, 3000
        lengths = [
            stopping_length(
                unit_ar1(0.3, rng, CHAINS * scalars, 3000).reshape(shape).mT, RULES[0][0]
            )
            for _ in range(runs)
        ]
        yield f"{scalars:,}", f"{np.median(lengths) / needed:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    for rule, ess in RULES:
        rows, totals = [], []
        for half, kinds in (("tuning", TUNING), ("held out", HELD_OUT)):
            covered, ratios = np.array([score(kind, rule, ess, runs) for kind in kinds]).T
            for kind, share, ratio in zip(kinds, covered, ratios, strict=True):
                rows.append([kind.name, half, f"{share:.1%}", f"{ratio:.2f}"])
            span = f"{np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f}"
            totals.append([half, f"{covered.mean():.1%}", f"{covered.min():.1%}", span])
        print_table(rule.describe(), ["kind", "half", "coverage", "median run / needed"], rows)
        print_table(rule.describe(), ["half", "coverage", "lowest", "median run / needed"], totals)
    print_table("Runs that must not stop", ["chains", "stopped"], false_stops(runs // 5))
    print_table("Equally slow scalars", ["scalars", "median run / needed"], many_scalars())


if __name__ == "__main__":
    main()
