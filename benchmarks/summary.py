"""The errors that `summary` reports, against the spread over many runs."""

import argparse
import warnings

import numpy as np
from common import as_dataset, coverage, print_table
from defects import ar

import mcmc_tavc as mt
from mcmc_tavc.data.weights import with_log_weights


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
    options = parser.parse_args()
    warnings.simplefilter("ignore", mt.TAVCWarning)
    errors_of_bounds(np.random.default_rng(0), 2 * options.runs)
    weighted_coverage(np.random.default_rng(1), options.runs)


if __name__ == "__main__":
    main()
