"""Long NUTS runs of the posteriors, made once and kept in benchmarks/cache.

Run this file to make those that are missing. Each has four chains that were tuned apart with
the sampler's defaults, so any stretch of it is what a user's own run would have been.
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

CACHE = Path(__file__).parent / "cache"
CHAINS = 4
# Draws in each chain. PyMC's own NUTS is many times slower.
LENGTHS = {"nutpie": 100_000, "pymc": 25_000}
# Each sampler's name for the depth of a draw's tree.
DEPTH_NAMES = {"nutpie": "depth", "pymc": "tree_depth"}


@dataclass(frozen=True)
class LongRun:
    """Draws as (chain, draw, scalar), a label for each scalar, and statistics as (chain, draw)."""

    draws: np.ndarray
    labels: list[str]
    diverging: np.ndarray
    energy: np.ndarray
    tree_depth: np.ndarray


def cache_path(name: str, sampler: str) -> Path:
    return CACHE / f"{name}.{sampler}.npz"


def cached_names(sampler: str) -> list[str]:
    """Name the posteriors whose run is already there."""
    return sorted(path.name.split(".")[0] for path in CACHE.glob(f"*.{sampler}.npz"))


def load(name: str, sampler: str = "nutpie") -> LongRun:
    """Give a posterior's long run, which is sampled first if it is not in the cache."""
    if not cache_path(name, sampler).exists():
        _save(name, sampler)
    with np.load(cache_path(name, sampler)) as stored:
        return LongRun(
            stored["draws"].astype(float),
            stored["labels"].tolist(),
            stored["diverging"],
            stored["energy"],
            stored["tree_depth"],
        )


def _sample(name, sampler):
    # Imported here, so that loading a cached run does not wait for PyMC.
    import pymc as pm
    from posteriors import POSTERIORS

    model = POSTERIORS[name].model()
    result = pm.sample(
        LENGTHS[sampler],
        chains=CHAINS,
        cores=1,
        model=model,
        nuts_sampler=sampler,
        random_seed=POSTERIORS[name].seed,
        progressbar=False,
        compute_convergence_checks=False,
    )
    return result, [variable.name for variable in model.free_RVs + model.deterministics]


def _save(name, sampler):
    result, variables = _sample(name, sampler)
    labels, columns = [], []
    for variable in variables:
        values = result.posterior[variable].values
        for index in np.ndindex(values.shape[2:]):
            labels.append(f"{variable}{list(index) or ''}")
            columns.append(values[:, :, *index].astype(np.float32))
    statistics = result.sample_stats
    CACHE.mkdir(exist_ok=True)
    # Renaming a whole file keeps an interrupted run out of the cache.
    unfinished = cache_path(name, sampler).with_suffix(".part.npz")
    np.savez(
        unfinished,
        draws=np.stack(columns, axis=-1),
        labels=labels,
        diverging=statistics["diverging"].values,
        energy=statistics["energy"].values,
        tree_depth=statistics[DEPTH_NAMES[sampler]].values.astype(np.int8),
    )
    unfinished.replace(cache_path(name, sampler))


def main():
    from posteriors import POSTERIORS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", choices=LENGTHS, default=list(LENGTHS))
    parser.add_argument("--names", nargs="+", choices=POSTERIORS, default=list(POSTERIORS))
    options = parser.parse_args()
    for sampler in options.samplers:
        for name in options.names:
            start = time.process_time()
            run = load(name, sampler)
            print(
                f"{name}, {sampler}: {len(run.labels)} scalars, "
                f"{run.diverging.mean():.3%} divergent, mean depth {run.tree_depth.mean():.1f}, "
                f"{time.process_time() - start:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
