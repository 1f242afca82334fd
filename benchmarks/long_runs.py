"""Long NUTS runs of the posteriors, made once and kept in benchmarks/cache.

Run this file to make those that are missing. Each has four chains that were tuned apart with
the sampler's defaults, so any stretch of it is what a user's own run would have been.
"""

import argparse
import time
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

CACHE = Path(__file__).parent / "cache"
CHAINS = 4
# Draws in each chain. PyMC's own NUTS is many times slower.
LENGTHS = {"nutpie": 100_000, "pymc": 25_000}
# What each sampler calls the statistics that are stored.
STATISTIC_NAMES = {
    "diverging": {"nutpie": "diverging", "pymc": "diverging"},
    "energy": {"nutpie": "energy", "pymc": "energy"},
    "tree_depth": {"nutpie": "depth", "pymc": "tree_depth"},
    "reached_max_depth": {"nutpie": "maxdepth_reached", "pymc": "reached_max_treedepth"},
    "leapfrog_steps": {"nutpie": "n_steps", "pymc": "n_steps"},
}


@dataclass(frozen=True)
class LongRun:
    """Draws as (chain, draw, scalar), a label for each scalar, and statistics as (chain, draw)."""

    draws: np.ndarray
    labels: list[str]
    diverging: np.ndarray
    energy: np.ndarray
    tree_depth: np.ndarray
    reached_max_depth: np.ndarray | None = None
    leapfrog_steps: np.ndarray | None = None

    def select(self, chains=slice(None), draws=slice(None)) -> "LongRun":
        """Give some of the chains, or a stretch of them."""
        arrays = {}
        for field in fields(self):
            values = getattr(self, field.name)
            if isinstance(values, np.ndarray):
                arrays[field.name] = values[chains, draws]
        return LongRun(labels=self.labels, **arrays)


def cache_path(name: str, sampler: str) -> Path:
    return CACHE / f"{name}.{sampler}.npz"


def cached_names(sampler: str) -> list[str]:
    """Name the posteriors whose run is already there."""
    return sorted(path.name.split(".")[0] for path in CACHE.glob(f"*.{sampler}.npz"))


def load(name: str, sampler: str = "nutpie", length: int | None = None) -> LongRun:
    """Give a posterior's long run. If it is not in the cache, sample ``length`` draws a chain."""
    path = cache_path(name, sampler)
    if not path.exists():
        from posteriors import POSTERIORS

        sample = compiled_sampler(POSTERIORS[name].model(), sampler)
        write(path, sample(CHAINS, length or LENGTHS[sampler], POSTERIORS[name].seed))
    return read(path)


def read(path: Path) -> LongRun:
    with np.load(path) as stored:
        statistics = {name: stored[name] for name in STATISTIC_NAMES if name in stored}
        return LongRun(stored["draws"].astype(float), stored["labels"].tolist(), **statistics)


def write(path: Path, arrays: dict) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Renaming a whole file keeps an interrupted run out of the cache.
    unfinished = path.with_suffix(".part.npz")
    np.savez(unfinished, **arrays)
    unfinished.replace(path)


def compiled_sampler(model, sampler: str):
    """Give ``sample(chains, length, seed, **options)``, which returns the fields of a `LongRun`.

    nutpie's model is compiled once for all calls. PyMC compiles once in each call.
    """
    # Imported here, so that loading a cached run does not wait for the samplers.
    import nutpie
    import pymc as pm

    variables = [variable.name for variable in model.free_RVs + model.deterministics]
    compiled = nutpie.compile_pymc_model(model) if sampler == "nutpie" else None

    def sample(chains, length, seed, **options):
        options.update(draws=length, chains=chains, cores=1)
        if sampler == "nutpie":
            result = nutpie.sample(
                compiled, seed=seed, progress_bar=False, save_warmup=False, **options
            )
        else:
            result = pm.sample(
                model=model,
                nuts_sampler="pymc",
                random_seed=seed,
                progressbar=False,
                compute_convergence_checks=False,
                **options,
            )
        return _as_arrays(result, variables, sampler)

    return sample


def _as_arrays(result, variables, sampler):
    labels = []
    columns = []
    for variable in variables:
        values = result.posterior[variable].values
        for index in np.ndindex(values.shape[2:]):
            labels.append(f"{variable}{list(index) or ''}")
            columns.append(values[:, :, *index].astype(np.float32))
    arrays = {"draws": np.stack(columns, axis=-1), "labels": labels}
    for statistic, names in STATISTIC_NAMES.items():
        arrays[statistic] = result.sample_stats[names[sampler]].values
    arrays["tree_depth"] = arrays["tree_depth"].astype(np.int8)
    arrays["leapfrog_steps"] = arrays["leapfrog_steps"].astype(np.int32)
    return arrays


def describe(run: LongRun) -> str:
    chains, length, scalars = run.draws.shape
    return (
        f"{chains} chains of {length} draws, {scalars} scalars, "
        f"{run.diverging.mean():.3%} divergent, mean depth {run.tree_depth.mean():.1f}"
    )


def main():
    from posteriors import POSTERIORS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", choices=LENGTHS, default=list(LENGTHS))
    parser.add_argument("--names", nargs="+", choices=POSTERIORS, default=list(POSTERIORS))
    parser.add_argument("--length", type=int, help=f"draws in each chain (default: {LENGTHS})")
    options = parser.parse_args()
    for sampler in options.samplers:
        for name in options.names:
            start = time.process_time()
            run = load(name, sampler, options.length)
            seconds = time.process_time() - start
            print(f"{name}, {sampler}: {describe(run)}, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
