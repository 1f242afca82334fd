"""What the search for hierarchies costs a model that has none, against a release without it.

Both run nutpie with ``tune="auto"``, to ``ess=400``. The model's compile time is added to both.
"""

import argparse
import importlib
import logging
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from auto_tuning import compile_seconds, compiled, model_of
from common import geometric_mean, print_table, unpack_release
from posteriors import HELD_OUT, POSTERIORS

import mcmc_tavc as mt
from mcmc_tavc.samplers.pymc.hierarchy.rewrite import find_effects

RELEASE = "c56a654"


def measure(package, name, seed):
    """Give a run's draws a chain, its seconds, and whether it met the target."""
    options = {"model": model_of(name), "tune": "auto", "random_seed": seed, "quiet": True}
    with mock.patch("nutpie.compile_pymc_model", lambda *_, **__: compiled(name)):
        start = time.perf_counter()
        result = package.sample(stop=package.StopRule(ess=400), nuts_sampler="nutpie", **options)
        seconds = time.perf_counter() - start
    return result.posterior.sizes["draw"], seconds, result.tavc.attrs["target_met"]


def compare(release, name, seeds):
    """Give our length and time over the release's, the same for sampling alone, and the denials."""
    for package in (mt, release):
        measure(package, name, seed=0)
    runs = [[measure(package, name, seed) for package in (mt, release)] for seed in seeds]
    draws, _, met = np.mean(runs, axis=0).T
    # A run takes a fraction of a second, so one garbage collection would decide a mean.
    _, seconds, _ = np.median(runs, axis=0).T
    whole = seconds + compile_seconds(name, "nutpie")
    denied = round((1 - met[0]) * len(seeds))
    return np.divide(*draws), np.divide(*whole), np.divide(*seconds), denied


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(1, parser.parse_args().seeds + 1)
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    names = [name for name, each in POSTERIORS.items() if each.healthy and each.half == HELD_OUT]
    names = [name for name in names if not find_effects(model_of(name)).effects]
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(RELEASE, "earlier_release", Path(folder))
        sys.path.append(folder)
        release = importlib.import_module("earlier_release")
        found = {name: compare(release, name, seeds) for name in names}
    *ratios, denied = np.array(list(found.values())).T
    found["**All**"] = (*map(geometric_mean, ratios), denied.sum())
    rows = [
        [name, *(f"{ratio:.2f}" for ratio in own[:3]), f"{own[3]:.0f}"]
        for name, own in found.items()
    ]
    header = ["Posterior", "Draws", "Wall time", "Without compiling", "Runs denied"]
    print_table(f"Over {RELEASE}, with {len(seeds)} runs each", header, rows)


if __name__ == "__main__":
    main()
