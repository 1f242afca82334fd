"""Whether reported standard errors, bands and flags hold over repeated runs."""

import warnings

import numpy as np
from common import print_table

import mcmc_tavc as mt

AR, MA, NOISE = mt.ARMA(1, 0), mt.ARMA(0, 1), mt.ARFIMA(0, 0)
ARMA = mt.ARMA(1, 1)
COUNTS = mt.PoissonAR(), {"beta": 0.15, "phi": 0.5, "sigma": 0.619}
GAUSSIAN = [
    (AR, {"phi1": 0.8}),
    (MA, {"theta1": 0.4}),
    (ARMA, {"phi1": 0.7, "theta1": 0.3}),
    (NOISE, {"d": 0.15}),
    (mt.ARFIMA(1, 0), {"phi1": 0.3, "d": 0.1}),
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
    for model, params in (GAUSSIAN[3], COUNTS):
        series = list(enumerate(runs(model, params, 300, 1)[0].T))
        yield (
            params,
            *(
                ratios([mt.ecf(x, model, estimator=name, seed=seed) for seed, x in series])
                for name in ("simulation", "control_variates")
            ),
        )


def two_optima():
    """Show why the last model's spread is wide: a few fits find a rival optimum."""
    model, params = GAUSSIAN[-1]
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


def flags():
    cases = [(AR, {"phi1": phi}) for phi in (-0.5, 0, 0.5, 0.9, 0.98)]
    for model, params in [*cases, (ARMA, {"phi1": 0.9, "theta1": -0.6}), (NOISE, {"d": 0.3})]:
        draws = runs(model, params, 500, 4)
        enough = mt.ar_diagnostics(draws)["ar1_enough"].mean()
        yield params, f"{enough:.1%}", f"{mt.long_memory(draws)['long_memory'].mean():.1%}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", mt.TAVCWarning)
    print_table("Coverage of 95% bands at lags 1 to 10", ["chain", "general", "own model"], bands())
    print_table("Flags at 4 × 1,000 draws", ["chain", "AR(1) is enough", "long memory"], flags())
    title = "Standard error / simulated spread at n = 1,000, for each parameter and sigma"
    print_table(title, ["model", "bcmde", "mde", "whittle", "mle", "ecf oracle"], standard_errors())
    print_table(title, ["model", "simulation", "control_variates"], simulated_standard_errors())
    print_table(title, ["ARFIMA(1, d, 0)", "fits with phi > 0.7", "d, of the rest"], two_optima())
