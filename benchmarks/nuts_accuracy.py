"""Error and coverage against ArviZ's, on NUTS runs of everyday posteriors."""

import argparse
import warnings

import arviz as az
import long_runs
import moment_ls
import numpy as np
import pandas as pd
from common import as_dataset, geometric_mean, print_table
from nuts_series import series_of
from posteriors import HALVES, POSTERIORS

import mcmc_tavc as mt

SIZES = [(4, 1000), (4, 250)]


def arviz_tavc(runs):
    return runs[..., 0].size * az.mcse(as_dataset(runs))["x"].values ** 2


ESTIMATORS = {"ArviZ": arviz_tavc, "`multiscale`": mt.tavc, "moment LS": moment_ls.tavc}


def scores_of(posterior, sampler):
    """Score each series. Every interval is ±1.96 MCSE, so that no t quantile flatters ours."""
    for (chains, draws), series in series_of(posterior.name, sampler, SIZES):
        for name, estimator in ESTIMATORS.items():
            tavc = estimator(series.runs)
            errors = np.log(tavc / series.tavc)
            yield {
                "size": f"{chains} × {draws:,}",
                "half": posterior.half,
                "health": "healthy" if posterior.healthy else "divergent",
                "sampler": sampler,
                "posterior": posterior.name,
                "label": series.label,
                "quantity": series.quantity,
                "estimator": name,
                "error": np.sqrt(np.nanmean(errors**2)),
                "bias": np.nanmean(errors),
                "coverage": np.mean(series.mean_errors**2 <= 1.96**2 * tavc / (chains * draws)),
            }


def report(scores, *keys):
    """Print a row for each value of the keys, with a figure for each estimator in every cell."""
    rows = []
    for key, group in scores.groupby(list(keys)):
        each = [group[group.estimator == name] for name in ESTIMATORS]
        ratios = [own.error.values / each[0].error.values for own in each[1:]]
        rows.append(
            [
                *key,
                len(each[0]),
                " / ".join(f"{geometric_mean(ratio):.3f}" for ratio in ratios),
                " / ".join(f"{ratio.max():.2f}" for ratio in ratios),
                " / ".join(f"{own.bias.mean():+.3f}" for own in each),
                " / ".join(f"{own.coverage.mean():.2%}" for own in each),
            ]
        )
    header = [*keys, "series", "error over ArviZ's", "at worst", "mean log error", "coverage"]
    print_table(" / ".join(ESTIMATORS), header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--halves", nargs="+", choices=HALVES, default=HALVES)
    parser.add_argument("--cached-only", action="store_true", help="sample no missing long run")
    parser.add_argument("--save", help="a CSV file for the scores of every series")
    options = parser.parse_args()
    warnings.simplefilter("ignore", mt.TAVCWarning)
    scores = pd.DataFrame(
        score
        for sampler in long_runs.LENGTHS
        for name in (long_runs.cached_names(sampler) if options.cached_only else POSTERIORS)
        if POSTERIORS[name].half in options.halves
        for score in scores_of(POSTERIORS[name], sampler)
    )
    if options.save:
        scores.to_csv(options.save)
    report(scores, "size", "half")
    report(scores, "size", "half", "health")
    healthy = scores[scores.health == "healthy"]
    print("\nHealthy posteriors only:")
    for key in ("sampler", "quantity", "posterior"):
        report(healthy, "size", "half", key)


if __name__ == "__main__":
    main()
