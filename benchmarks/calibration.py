"""Whether the fits' errors, bands and flags hold. Name parts to run only those."""

import sys
import warnings
from functools import cache

import long_runs
import numpy as np
from common import print_table
from kinds import unit_ar1

import mcmc_tavc as mt

AR, MA, NOISE = mt.ARMA(1, 0), mt.ARMA(0, 1), mt.ARFIMA(0, 0)
ARMA = mt.ARMA(1, 1)
COUNTS = mt.PoissonAR(), {"beta": 0.15, "phi": 0.5, "sigma": 0.619}
FRACTIONAL = NOISE, {"d": 0.15}
MIXED_FRACTIONAL = mt.ARFIMA(1, 0), {"phi1": 0.3, "d": 0.1}
GAUSSIAN = [
    (AR, {"phi1": 0.8}),
    (MA, {"theta1": 0.4}),
    (ARMA, {"phi1": 0.7, "theta1": 0.3}),
    FRACTIONAL,
    MIXED_FRACTIONAL,
]


def runs(model, params, count, chains):
    return model.simulate(params, (count, chains, 1000), seed=5).transpose(1, 2, 0)


def ratios(fits):
    """Give the median reported standard error over the spread, for each parameter."""
    params, se = ([getattr(fit, what) for fit in fits] for what in ("params", "se"))
    return ", ".join(
        f"{np.nanmedian([s[name] for s in se]) / np.std([p[name] for p in params]):.2f}"
        for name in params[0]
    )


def standard_errors():
    for model, params in GAUSSIAN:
        draws = runs(model, params, 500, 1)
        fits = (mt.bcmde, mt.mde, mt.whittle, mt.mle, mt.ecf)
        yield params, *(ratios([fit(draws, model, progressbar=False)]) for fit in fits)


def simulated_standard_errors():
    for model, params in (FRACTIONAL, COUNTS):
        series = list(enumerate(runs(model, params, 300, 1)[0].T))
        yield (
            params,
            *(
                ratios([mt.ecf(x, model, estimator=name, seed=seed) for seed, x in series])
                for name in ("simulation", "control_variates")
            ),
        )


def two_optima():
    """Show why the spread of ARFIMA(1, d, 0) is wide: a few fits find a rival optimum."""
    model, params = MIXED_FRACTIONAL
    draws = runs(model, params, 500, 1)
    for estimator in (mt.bcmde, mt.whittle):
        fit = estimator(draws, model, progressbar=False)
        d, se = fit.params["d"], fit.se["d"]
        near = fit.params["phi1"] < 0.7
        ratio = np.nanmedian(se[near]) / d[near].std()
        yield estimator.__name__, f"{1 - near.mean():.1%}", f"{ratio:.2f}"


def bands():
    for model, params, name in ((AR, {"phi1": 0.6}, "ar1"), (MA, {"theta1": 0.6}, "ma")):
        draws, gamma = runs(model, params, 2000, 1), model.acovf(params, 10)
        errors = abs(mt.acf(draws, 10)[0] - gamma[:, None] / gamma[0])[1:]
        own = {"model": name, "q": 1 if name == "ma" else None}
        shares = [
            (errors <= 1.96 * mt.acf_se(draws, 10, **o)[0, 1:]).mean(axis=1) for o in ({}, own)
        ]
        yield params, *(f"{share.min():.1%} to {share.max():.1%}" for share in shares)


def prewhitening():
    cases = [(AR, {"phi1": phi}) for phi in (-0.5, 0, 0.5, 0.9, 0.98)]
    for model, params in [*cases, (ARMA, {"phi1": 0.9, "theta1": -0.6}), (NOISE, {"d": 0.3})]:
        yield params, f"{mt.ar_diagnostics(runs(model, params, 500, 4))['ar1_enough'].mean():.1%}"


@cache
def nuts_runs(count=12):
    """Give 4 x 1,000 draws of that many random scalars of each posterior, a stretch each."""
    rng, found = np.random.default_rng(1), []
    for name in long_runs.cached_names("nutpie"):
        draws = long_runs.load(name).draws
        for start in 50_000 + 1000 * np.arange(count):
            found.append(draws[:, start : start + 1000, rng.integers(draws.shape[2])].copy())
    if not found:
        sys.exit("Run long_runs.py first.")
    return np.stack(found, axis=-1)


def nuts():
    draws = nuts_runs()
    usual = mt.mcse(draws)
    for estimator, model, options in [
        (mt.bcmde, ARMA, {}),
        (mt.bcmde, ARMA, {"lags": 2}),
        (mt.mde, ARMA, {}),
        (mt.whittle, ARMA, {}),
        (mt.mle, ARMA, {}),
        (mt.ecf, ARMA, {}),
        (mt.bcmde, AR, {}),
        (mt.bcmde, mt.ARMA(2, 1), {}),
        (mt.bcmde, mt.ARFIMA(1, 0), {}),
    ]:
        ratio = estimator(draws, model, progressbar=False, **options).mcse / usual
        shares = (abs(ratio - 1) <= 0.2), ratio < 0.5, ratio > 2
        yield estimator.__name__, model, options, len(ratio), *(f"{s.mean():.1%}" for s in shares)


def two_scale_runs(count, chains, draws):
    """Give runs with random time scales, the slow one from 3 draws to a fiftieth of a chain."""
    rng, found = np.random.default_rng(7), []
    for _ in range(count):
        slow = np.exp(-1 / np.exp(rng.uniform(np.log(3), np.log(draws / 50))))
        fast, share = rng.uniform(-0.3, 0.6), np.exp(rng.uniform(np.log(0.03), np.log(0.7)))
        parts = [unit_ar1(phi, rng, chains, draws) for phi in (fast, slow)]
        found.append(np.tensordot(np.sqrt([1 - share, share]), parts, 1))
    return np.stack(found, axis=-1)


def long_memory(count=200):
    shapes = [(4, 1000), (1, 4000), (4, 4000)]

    def flagged(draws):
        return f"{mt.long_memory(draws, progressbar=False)['long_memory'].mean():.1%}"

    def simulated(model, params):
        batches = (model.simulate(params, (count, *shape), seed=6) for shape in shapes)
        return params, *(flagged(batch.transpose(1, 2, 0)) for batch in batches)

    yield "NUTS", flagged(nuts_runs()), "", ""
    yield "two random time scales", *(flagged(two_scale_runs(count, *shape)) for shape in shapes)
    yield simulated(AR, {"phi1": 0.9})
    yield simulated(ARMA, {"phi1": 0.9, "theta1": -0.6})
    for d in (0.1, 0.2, 0.3, 0.4):
        yield simulated(NOISE, {"d": d})


SPREAD = "Standard error / simulated spread at n = 1,000, for each parameter and sigma"
TABLES = {
    nuts: (
        "A fit's MCSE over mt.mcse's, on 4 × 1,000 NUTS draws",
        ["estimator", "model", "settings", "runs", "within 20%", "under half", "over twice"],
    ),
    long_memory: ("Flagged as long memory", ["chain", "4 × 1,000", "1 × 4,000", "4 × 4,000"]),
    bands: ("Coverage of 95% bands at lags 1 to 10", ["chain", "general", "own model"]),
    prewhitening: ("Verdicts at 4 × 1,000 draws", ["chain", "AR(1) is enough"]),
    standard_errors: (SPREAD, ["model", "bcmde", "mde", "whittle", "mle", "ecf oracle"]),
    simulated_standard_errors: (SPREAD, ["model", "simulation", "control_variates"]),
    two_optima: (SPREAD, ["ARFIMA(1, d, 0)", "fits with phi > 0.7", "d, of the rest"]),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", mt.TAVCWarning)
    for part, (title, header) in TABLES.items():
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            print_table(title, header, part())
