"""The papers' tables, ours beside the published figure. Name parts to run only those.

A cell is marked * if the two differ by more than three Monte Carlo standard errors of their
difference, plus the rounding of the published figure. These cells are marked:

- BCMDE, Table 1: six at lags 2 and 3, by up to 0.004. The paper reuses the bias of lag 1.
- BCMDE, Table 2: the error of the MDE at θ = 0.4 with 25 draws is 0.2884, against 0.3111. That is
  a misprint, since the printed mean and spread imply 0.2991.
- BCMDE, Table 4: three means at d = 0.4 are about 0.01 higher. The reason is unknown.
- ECF, Table 1: one bias of 54 cells is -0.011, against 0.002.
- ECF, Table 4: seven biases of 72 cells differ by at most 0.061, and two errors by 0.03. Six more
  are among the 36 cells for nearly independent counts, where the data hardly identify φ.

For the ECF paper's setting, pass ``scale=1``, and ``mean=0`` for fractional noise.
"""

import sys
import warnings

import numpy as np
from common import print_table
from published_figures import BCMDE_TABLE_1, BCMDE_TABLES, ECF_TABLE_1, ECF_TABLE_4

import mcmc_tavc as mt

MODELS = {"phi1": mt.ARMA(1, 0), "theta1": mt.ARMA(0, 1), "d": mt.ARFIMA(0, 0)}
QUIET = {"progressbar": False}


def replications(model, params, runs, length, seed):
    return model.simulate(params, (runs, length), seed=seed).T[None]


def cell(statistic, values, published, their_runs, digits):
    """Set a figure beside the published one; the bootstrap gives its standard error."""
    resampled = np.random.default_rng(0).choice(values, (200, len(values)))
    error = np.std([statistic(row) for row in resampled]) * np.sqrt(1 + len(values) / their_runs)
    differs = abs(statistic(values) - published) > 3 * error + 0.5 * 10**-digits
    return f"{statistic(values):.{digits}f} / {published:.{digits}f}" + " *" * int(differs)


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


def bcmde_table_1():
    rows = []
    for seed, (phi, (ratios, means)) in enumerate(BCMDE_TABLE_1.items()):
        expected = mt.expected_acovf(MODELS["phi1"].acovf({"phi1": phi}, 49), 3)
        sample = mt.acf(replications(MODELS["phi1"], {"phi1": phi}, 6000, 50, seed), 3)[0]
        for lag in (1, 2, 3):
            ratio, theirs = expected[lag] / expected[0], ratios[lag - 1]
            exact = f"{ratio:.4f} / {theirs:.4f}" + " *" * int(abs(ratio - theirs) > 5e-5)
            simulated = cell(np.mean, sample[lag] * 50 / (50 - lag), means[lag - 1], 1000, 4)
            rows.append([phi, lag, exact, simulated])
    print_table("BCMDE Table 1, ours / published", ["phi", "lag", "E_k / E_0", "simulated"], rows)


def bcmde_tables():
    rows = []
    for seed, ((table, name, truth, length), figures) in enumerate(BCMDE_TABLES.items()):
        draws = replications(MODELS[name], {name: truth}, 6000, length, seed)
        trend = "constant" if table == 2 else "linear"
        for estimator, (mean, sd, error) in figures.items():
            found = getattr(mt, estimator)(draws, MODELS[name], trend, **QUIET).params[name]
            cells = [
                cell(np.mean, found, mean, 1000, 4),
                cell(np.std, found, sd, 1000, 4),
                cell(rmse, found - truth, error, 1000, 4),
            ]
            rows.append([table, f"{name} = {truth}", length, estimator, *cells])
    header = ["table", "model", "T", "estimator", "mean", "SD", "RMSE"]
    print_table("BCMDE Tables 2 to 4, ours / published", header, rows)


def ecf_fits(draws, model, **options):
    """Fit each replication with its own random numbers, in the papers' unit of 1."""
    fits = [
        mt.ecf(series, model, seed=seed, scale=1, **options, **QUIET).params
        for seed, series in enumerate(draws[0].T)
    ]
    return {name: np.array([fit[name] for fit in fits]) for name in fits[0]}


def ecf_table_1():
    rows, model = [], MODELS["d"]
    for seed, (d, figures) in enumerate(ECF_TABLE_1.items()):
        draws = replications(model, {"d": d}, 200, 400, seed)
        found = {
            name: ecf_fits(draws, model, estimator=name, mean=0)
            for name in ("simulation", "oracle")
        }
        found["mle"] = mt.mle(draws, model, **QUIET).params
        for (name, params), (bias, sd) in zip(found.items(), figures, strict=True):
            errors = params["d"] - d
            rows.append(
                [d, name, cell(np.mean, errors, bias, 500, 3), cell(np.std, errors, sd, 500, 3)]
            )
    print_table("ECF Table 1, ours / published", ["d", "estimator", "bias", "SD"], rows)


def ecf_table_4():
    rows, model = [], mt.PoissonAR()
    for seed, (triple, figures) in enumerate(ECF_TABLE_4.items()):
        truth = dict(zip(model.param_names, triple, strict=True))
        draws = replications(model, truth, 150, 500, seed)
        for estimator, published in figures.items():
            found = ecf_fits(draws, model, estimator=estimator)
            for (name, value), (bias, error) in zip(truth.items(), published, strict=True):
                errors = found[name] - value
                cells = cell(np.mean, errors, bias, 500, 3), cell(rmse, errors, error, 500, 3)
                rows.append([triple, estimator, name, *cells])
    header = ["beta, phi, sigma", "estimator", "parameter", "bias", "RMSE"]
    print_table("ECF Table 4, ours / published", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mt.TAVCWarning)
    for part in (bcmde_table_1, bcmde_tables, ecf_table_1, ecf_table_4):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
