"""The errors that `summary` reports, against the spread over many runs; and its speed.

With ``--release PATH``, a checkout of the first release, it times both in turn instead.
"""

import argparse
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from common import as_dataset, coverage, print_table
from defects import ar

import mcmc_tavc as mt
from mcmc_tavc.data.weights import with_log_weights

TIMING = """
import time, numpy as np, mcmc_tavc as mt
from scipy.signal import lfilter
draws = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(4, 1000, 1000)), axis=1)
draws, times = np.ascontiguousarray(draws), []
for _ in range(6):
    start = time.perf_counter()
    mt.summary(draws)
    times.append(time.perf_counter() - start)
print(min(times))
"""


def speed(release):
    def seconds(folder):
        # A command given by -c imports from its own folder first.
        return float(subprocess.check_output([sys.executable, "-c", TIMING], cwd=folder))

    folders = release, Path(__file__).parent.parent
    then, now = np.min([[seconds(folder) for folder in folders] for _ in range(2)], axis=0)
    header = ["First release", "Now", "Times as fast"]
    print_table(
        "4 × 1,000 × 1,000", header, [[f"{then:.3f} s", f"{now:.3f} s", f"{then / now:.1f}"]]
    )


def errors_of_bounds(rng, runs):
    rows = []
    for phi in (0, 0.8):
        normal = ar(rng, (4, 1000, runs), phi)
        for name, draws in {"Normal": normal, "Log-normal": np.exp(normal / 2)}.items():
            ratios = []
            for kind in ("eti", "hdi"):
                table = mt.summary(draws, ci_kind=kind)
                for column in ["median"] * (kind == "eti") + [f"{kind}89_lb", f"{kind}89_ub"]:
                    ratios.append(f"{table[f'mcse_{column}'].mean() / table[column].std():.2f}")
            rows.append([f"{name}, φ {phi}", *ratios])
    header = ["Chains", "Median", "ETI lower", "ETI upper", "HDI lower", "HDI upper"]
    print_table("Mean MCSE over the true error", header, rows)


def weighted_coverage(rng, runs):
    rows = []
    for phi in (0, 0.8):
        for shift in (0.5, 1, 1.5, 2):
            intervals, reliable = [], []
            for _ in range(runs):
                draws = ar(rng, (4, 1000, 1), phi)
                data = with_log_weights(as_dataset(draws), shift * draws[..., 0])
                intervals.append(mt.mean_ci(data)["x"].values[0])
                reliable.append(mt.summary(data)["reliable"].item())
            intervals, reliable = np.array(intervals), np.array(reliable)
            trusted = f"{coverage(intervals[reliable], shift):.1%}" if reliable.sum() > 50 else "–"
            share = f"{reliable.mean():.0%}"
            rows.append([phi, shift, f"{coverage(intervals, shift):.1%}", share, trusted])
    header = ["φ", "Shift", "Coverage", "Reliable", "Coverage where reliable"]
    print_table("95% intervals of N(shift, 1)'s mean, from weighted draws of N(0, 1)", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--release", type=Path)
    options = parser.parse_args()
    if options.release:
        return speed(options.release)
    warnings.simplefilter("ignore", mt.TAVCWarning)
    errors_of_bounds(np.random.default_rng(0), 2 * options.runs)
    weighted_coverage(np.random.default_rng(1), options.runs)


if __name__ == "__main__":
    main()
