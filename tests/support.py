"""Chains with known properties, made without the package under test."""

import arviz as az
import numpy as np
import xarray as xr
from scipy.signal import lfilter

NEW_ARVIZ = not az.__version__.startswith("0.")
STREAMING = ["multiscale", "prewhitened", "wu"]
STORED = ["ar", "batch_means", "obm", "bartlett", "truncated", "geyer"]


def arma(shape, phi=(), theta=(), seed=0):
    """Give (chain, draw, ...) of an ARMA process with unit innovations."""
    noise = np.random.default_rng(seed).normal(size=(shape[0], shape[1] + 1000, *shape[2:]))
    return lfilter(np.r_[1, theta], np.r_[1, -np.array(phi)], noise, axis=1)[:, 1000:].copy()


def dataset(seed=0, draws=400):
    return xr.Dataset(
        {
            "mu": (("chain", "draw"), arma((4, draws), [0.6], seed=seed)),
            "theta": (("chain", "draw", "school"), arma((4, draws, 3), [0.3], seed=seed + 1)),
        },
        {"chain": range(4), "draw": range(draws), "school": ["A", "B", "C"]},
    )


def fed(monitor, variables):
    """Feed a monitor from a dict of each variable's chains."""
    for chain in range(len(next(iter(variables.values())))):
        monitor.extend(chain, {name: chains[chain] for name, chains in variables.items()})
    return monitor


def stan_csv(values, names, warmup=0, thin=1, flag="1", method="sample", finished=True):
    """Write rows as CmdStan would; the first ceil(warmup / thin) of them are warm-up."""
    saved = -(-warmup // thin)
    rows = [",".join(["-7.5", "0", *(f"{v:.17g}" for v in row)]) for row in values]
    lines = [
        "# stan_version_major = 2",
        "# model = test_model",
        f"# method = {method} (Default)",
        "#   sample",
        f"#     num_samples = {(len(rows) - saved) * thin if finished else 10**6}",
        f"#     num_warmup = {warmup or 1000}",
        f"#     save_warmup = {flag if warmup else 'false (Default)'}",
        f"#     thin = {thin}",
        "#   file =  (Default)",
        ",".join(["lp__", "divergent__", *names]),
        *rows[:saved],
        "# Adaptation terminated",
        "# 1, 1, 1",
        *rows[saved:],
    ]
    return "\n".join(lines + ["# ", "#  Elapsed Time: 0.1 seconds (Warm-up)"] * finished) + "\n"
