"""What a refit costs, beside loops over pm.sample and over compiled nutpie, and with a warm start.

Each model has 50 data sets. The truth is a run of compiled nutpie with 4 × 10,000 draws.
"""

import argparse
import logging
import time
import warnings

import numpy as np
import nutpie
import psutil
import pymc as pm
from common import print_table

import mcmc_tavc as mt

GROUPS = 12


def data_set(name, seed, is_far=False):
    """Far data have another intercept and slopes, ten times the rows, and tighter groups."""
    rng = np.random.default_rng(seed)
    rows = 2000 if is_far else 200
    x = rng.normal([3, 1, 0], 1, (rows, 3))
    group = np.arange(rows) % GROUPS
    slopes = np.array([-1, 1, 2] if is_far else [0.5, -0.3, 0.2])
    mean = (4 if is_far else -1) + x @ slopes
    if name == "glm":
        return {"x": x, "y_data": rng.binomial(1, 1 / (1 + np.exp(-mean))).astype(float)}
    if name == "regression":
        return {"x": x, "y_data": rng.normal(mean, 0.2 if is_far else 1)}
    effects = rng.normal(0, 2 if is_far else 0.3, GROUPS)
    return {"x": x, "group": group, "y_data": rng.normal(mean + effects[group], 1)}


def build(name, is_centred=True):
    with pm.Model() as model:
        data = {key: pm.Data(key, values) for key, values in data_set(name, 0).items()}
        mean = pm.Normal("a", 0, 5) + data["x"] @ pm.Normal("b", 0, 2, shape=3)
        if name == "hierarchy":
            tau = pm.HalfNormal("tau", 1)
            if is_centred:
                mean += pm.Normal("effect", 0, tau, shape=GROUPS)[data["group"]]
            else:
                mean += (tau * pm.Normal("z", shape=GROUPS))[data["group"]]
        if name == "glm":
            pm.Bernoulli("y", logit_p=mean, observed=data["y_data"])
        else:
            pm.Normal("y", mean, pm.HalfNormal("sigma", 2), observed=data["y_data"])
    return model


def timed(function, *args, **kwargs):
    start = time.process_time()
    result = function(*args, **kwargs)
    return time.process_time() - start, result


def covered(idata, truth):
    names = [name for name in ("a", "b", "tau", "sigma") if name in truth]
    table = mt.summary(idata, var_names=names)
    true_means = np.hstack([truth[name].mean(("chain", "draw")).values for name in names])
    return list(abs(table["mean"] - true_means) < 1.96 * table["mcse_mean"])


def measure(name, options):
    model = build(name)
    compiled = nutpie.compile_pymc_model(model)
    for_truth = nutpie.compile_pymc_model(build(name, False)) if name == "hierarchy" else compiled
    common = {"model": model, "chains": 4, "quiet": True}
    ours = common | {"ess": 400, "tune": "auto", "nuts_sampler": options.sampler}
    first = mt.sample(random_seed=0, **ours)
    times = {"ours": [], "warm": [], "nutpie": [], "pm.sample": []}
    gradients = {"cold": [], "warm": [], "far cold": [], "far warm": []}
    hits = {"cold": [], "warm": []}
    met = []
    for seed in range(1, options.data_sets + 1):
        data = data_set(name, seed)
        pm.set_data(data, model=model)
        with_data = compiled.with_data(**data)
        times["nutpie"].append(
            timed(nutpie.sample, with_data, chains=4, seed=seed, progress_bar=False)[0]
        )
        if seed <= options.plain:
            times["pm.sample"].append(timed(pm.sample, random_seed=seed, **common)[0])
        truth = nutpie.sample(
            for_truth.with_data(**data), draws=10_000, chains=4, seed=seed, progress_bar=False
        ).posterior
        for arm, start in (("cold", None), ("warm", first)):
            seconds, idata = timed(mt.sample, random_seed=seed, warm_start=start, **ours)
            times["ours" if start is None else "warm"].append(seconds)
            gradients[arm].append(idata.tavc.attrs["gradients"])
            hits[arm] += covered(idata, truth)
            met.append(idata.tavc.attrs["target_met"])
        if seed <= options.far:
            pm.set_data(data_set(name, seed, is_far=True), model=model)
            for arm, start in (("far cold", None), ("far warm", first)):
                idata = mt.sample(random_seed=seed, warm_start=start, **ours)
                gradients[arm].append(idata.tavc.attrs["gradients"])
                met.append(idata.tavc.attrs["target_met"])

    seconds = {arm: np.mean(own) for arm, own in times.items()}
    cost = {arm: np.mean(own) for arm, own in gradients.items()}
    return [
        name,
        f"{seconds['ours']:.2f} s",
        f"{seconds['ours'] / seconds['pm.sample']:.2f}",
        f"{seconds['ours'] / seconds['nutpie']:.1f} ({seconds['warm'] / seconds['nutpie']:.1f})",
        f"{cost['warm'] / cost['cold']:.2f}",
        f"{cost['far warm'] / cost['far cold']:.2f}",
        f"{np.mean(hits['cold']):.1%} ({np.mean(hits['warm']):.1%})",
        f"{sum(met)} of {len(met)}",
    ]


def memory(fits):
    """Build the model again for each data set, as a user's function would."""
    sizes = []
    for seed in range(fits):
        model = build("regression")
        pm.set_data(data_set("regression", seed), model=model)
        mt.sample(model=model, ess=400, tune="auto", quiet=True)
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    print(f"Memory after fit 50: {sizes[49]:.0f} MB. After fit {fits}: {sizes[-1]:.0f} MB.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="*", default=["regression", "glm", "hierarchy"])
    parser.add_argument("--sampler", default="nutpie", choices=["nutpie", "pymc"])
    parser.add_argument("--data-sets", type=int, default=50)
    parser.add_argument("--plain", type=int, default=10, help="data sets for pm.sample")
    parser.add_argument("--far", type=int, default=20, help="data sets that have moved far")
    parser.add_argument("--memory", type=int, metavar="FITS", help="only follow the memory")
    options = parser.parse_args()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    if options.memory:
        return memory(options.memory)
    header = [
        "Model",
        "Processor time",
        "Over pm.sample",
        "Over compiled nutpie (warm)",
        "Warm gradients",
        "The same, far",
        "Coverage (warm)",
        "Met",
    ]
    return print_table("Refits", header, (measure(name, options) for name in options.models))


if __name__ == "__main__":
    main()
