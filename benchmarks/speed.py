"""Speed of warm calls, as ratios measured in one run. Name parts to run only those."""

import logging
import sys
import time
import warnings

import arviz as az
import numpy as np
from common import as_dataset, best_times, print_table
from statsmodels.regression.linear_model import yule_walker
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools
from statsmodels.tsa.arima.model import ARIMA

import mcmc_tavc as mt

RNG = np.random.default_rng(0)


def chains(*shape):
    draws = mt.ARMA(1, 0).simulate({"phi1": 0.5}, (shape[2], *shape[:2]), seed=RNG)
    return np.ascontiguousarray(draws.transpose(1, 2, 0))


def times(shape):
    return " × ".join(f"{size:,}" for size in shape)


def against_arviz():
    def row(name, shape):
        draws = chains(*shape)
        data = as_dataset(draws)
        ours, theirs, one_pass = best_times(
            lambda: getattr(mt, name)(data), lambda: getattr(az, name)(data), draws.sum
        )
        ratios = f"{theirs / ours:.1f}×", f"{ours / one_pass:.0f}"
        return f"`{name}`, {times(shape)}", f"{ours * 1e3:.1f} ms", *ratios

    shapes = [(4, 1000, 5000), (4, 100_000, 50), (1, 10_000_000, 1), (4, 1000, 1)]
    rows = [row("mcse", shape) for shape in shapes] + [
        row("summary", (4, 1000, n)) for n in (1000, 10)
    ]
    print_table("Against ArviZ", ["work", "time", "faster by", "in `x.sum()` passes"], rows)


def against_peers():
    import blackjax
    import jax
    import numpyro.diagnostics

    jax.config.update("jax_enable_x64", True)
    draws = chains(4, 1000, 5000)
    data, on_device = as_dataset(draws), jax.device_put(draws)
    jitted = jax.jit(blackjax.diagnostics.effective_sample_size)
    peers = {
        "BlackJAX, jitted": lambda: jitted(on_device).block_until_ready(),
        "NumPyro": lambda: numpyro.diagnostics.effective_sample_size(draws),
        "ArviZ": lambda: az.ess(data, method="mean"),
    }
    ours, *theirs = best_times(lambda: mt.ess(draws, method="mean"), *peers.values())
    rows = [
        [name, f"{taken * 1e3:,.0f} ms", f"{taken / ours:.1f}×"]
        for name, taken in zip(["ours", *peers], [ours, *theirs], strict=True)
    ]
    print_table(f"ESS of the mean, {times(draws.shape)}", ["by", "time", "over ours"], rows)


def scaling():
    def row(function, small, large):
        few, many = RNG.normal(size=small), RNG.normal(size=large)
        short, long = best_times(lambda: function(few), lambda: function(many), repeat=3)
        return f"`{function.__name__}`, {times(large)}", f"{long / short:.1f}"

    rows = [
        row(mt.mcse, (4, 1000, 5000), (4, 1000, 50_000)),
        row(mt.mcse, (4, 100_000, 50), (4, 1_000_000, 50)),
        row(mt.summary, (4, 1000, 1000), (4, 1000, 10_000)),
    ]
    print_table("Ten times the size", ["work", "times as long"], rows)


def callback():
    import pymc as pm

    logging.getLogger("pymc").setLevel(logging.ERROR)

    def row(size, cores):
        monitor = mt.TAVCCallback(stop=mt.StopRule(ess=8000), chains=2, cores=cores)
        spent, first, last = 0.0, None, None

        def timed(trace, draw):
            nonlocal spent, first, last
            start = time.perf_counter()
            try:
                monitor(trace=trace, draw=draw)
            finally:
                first, last = first or start, time.perf_counter()
                spent += last - start

        with pm.Model():
            pm.Normal("x", shape=size)
            pm.sample(
                20_000,
                chains=2,
                cores=cores,
                callback=timed,
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
            )
        return (
            f"{size:,}",
            cores,
            f"{monitor.n_draws[0]:,}",
            f"{spent / (last - first - spent):.1%}",
        )

    rows = [row(10, cores) for cores in (1, 2)]
    print_table("Callback with a stop rule", ["parameters", "cores", "draws", "share"], rows)


def statsmodels_diagnostics(series):
    rho1 = stattools.acf(series, nlags=1, alpha=0.05)
    pacf = stattools.pacf(series, nlags=30, method="ldb")[1:]
    aic = len(series) * np.r_[0, np.cumsum(np.log(1 - pacf**2))] + 2 * np.arange(31)
    tests = []
    for order in (1, max(int(aic.argmin()), 1)):
        coef, sigma = yule_walker(series, order, method="mle")
        residuals = np.convolve(series - series.mean(), np.r_[1, -coef], "valid")
        tests.append(acorr_ljungbox(residuals, [max(20, order + 5)], model_df=order))
    return rho1, tests, np.roots(np.r_[1, -coef]), sigma**2 / (1 - coef.sum()) ** 2


def against_statsmodels():
    draws = chains(4, 1000, 1000)
    series = np.ascontiguousarray(draws.transpose(0, 2, 1)).reshape(-1, 1000)
    pooled = np.ascontiguousarray(draws.transpose(2, 0, 1)).reshape(1000, -1)
    one_chain, model = draws[:1], mt.ARMA(1, 0)
    work = {
        "`acf`, 4 × 1,000 × 1,000": (
            lambda: mt.acf(draws, 100),
            lambda: [stattools.acf(x, nlags=100, fft=True) for x in series],
        ),
        "`ar_diagnostics`, 4 × 1,000 × 1,000": (
            lambda: mt.ar_diagnostics(draws),
            lambda: [statsmodels_diagnostics(x) for x in pooled],
        ),
        "`ar_diagnostics(by_chain=True)`": (
            lambda: mt.ar_diagnostics(draws, by_chain=True),
            lambda: [statsmodels_diagnostics(x) for x in series],
        ),
        "`bcmde` of AR(1), 1,000 scalars of 1,000 draws": (
            lambda: mt.bcmde(one_chain, model),
            lambda: [ARIMA(x, order=(1, 0, 0)).fit() for x in series[:1000]],
        ),
    }
    rows = []
    for name, pair in work.items():
        ours, theirs = best_times(*pair, repeat=1 if "bcmde" in name else 3)
        rows.append([name, f"{ours * 1e3:.0f} ms", f"{theirs / ours:.1f}×"])
    print_table("Against a statsmodels loop", ["work", "time", "faster by"], rows)


def ecf():
    blocks = RNG.normal(size=(3000, 3))
    norms = (blocks**2).sum(axis=1)

    def naive_double_sum():
        return np.exp(blocks @ blocks.T - norms[:, None] / 2 - norms / 2).mean()

    def row(model, params, estimator):
        draws = model.simulate(params, 500, seed=1)
        fit, naive = best_times(lambda: mt.ecf(draws, model, estimator=estimator), naive_double_sum)
        return type(model).__name__, estimator, f"{fit * 1e3:.0f} ms", f"{fit / naive:.1f}"

    counts = {"beta": 0.15, "phi": 0.5, "sigma": 0.619}
    simulated = ["simulation", "control_variates"]
    rows = [row(mt.ARFIMA(0, 0), {"d": 0.1}, name) for name in ("oracle", *simulated)]
    rows += [row(mt.PoissonAR(), counts, name) for name in simulated]
    print_table("One ecf fit, H = 3,000", ["model", "estimator", "time", "in double sums"], rows)


PARTS = [against_arviz, against_peers, scaling, callback, against_statsmodels, ecf]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in PARTS:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
