"""Whether killed runs go on rightly, what saving costs, and how a run of nutpie should go on.

Each job is forked from this process, which has done the imports and has started no thread.
"""

import argparse
import logging
import multiprocessing
import os
import signal
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import emcee
import numpy as np
import psutil
import pymc as pm
from common import print_table
from posteriors import POSTERIORS

import mcmc_tavc as mt
from mcmc_tavc.run import folder
from mcmc_tavc.run.checkpoint import DEFAULT_INTERVAL, Checkpoint
from mcmc_tavc.samplers.pymc import nutpie_tuning
from mcmc_tavc.samplers.pymc.nutpie import NutpieRun

MEANS = np.linspace(-5, 5, 20)
ENDLESS = {"ess": 1e9, "draws": 10**6, "progressbar": False}
SIGNALS = [signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGUSR1]
# A job is killed at a random time up to this long after its first new save.
LONGEST_WAIT = 0.5
MODELS = ["linear", "eight_schools", "varying_intercepts", "logistic"]


def pymc_job(step=None, **options):
    with pm.Model():
        pm.Normal("x", MEANS)
        options |= {"step": step()} if step else {}
        return mt.sample(chains=2, tune=300, random_seed=1, quiet=True, **options)


def emcee_job(**options):
    sampler = emcee.EnsembleSampler(
        64, 20, lambda x: -0.5 * ((x - MEANS) ** 2).sum(axis=1), vectorize=True
    )
    return mt.sample_emcee(sampler, np.random.default_rng().normal(MEANS, size=(64, 20)), **options)


def blackjax_job(**options):
    import blackjax
    import jax

    mala = blackjax.mala(lambda x: -0.5 * ((x - MEANS) ** 2).sum(), step_size=0.4)
    states = jax.vmap(mala.init)(np.tile(MEANS, (4, 1)))
    return mt.sample_blackjax(mala, states, tune=100, **options)


JOBS = {
    "nutpie": lambda **options: pymc_job(nuts_sampler="nutpie", **options),
    "PyMC's NUTS": lambda **options: pymc_job(nuts_sampler="pymc", **options),
    "Metropolis, one core": lambda **options: pymc_job(pm.Metropolis, cores=1, **options),
    "emcee": emcee_job,
    "BlackJAX": blackjax_job,
}


def forked(function, **arguments):
    process = multiprocessing.get_context("fork").Process(target=function, kwargs=arguments)
    process.start()
    return process


def saved_draws(path):
    try:
        return mt.read_draws(path)["x"].values
    except (FileNotFoundError, ValueError) as error:
        assert "no draws yet" in str(error) or not (path / "run.lock").exists(), error
        return np.empty((0, 0, 0))


def saving_job(job, path):
    """Run a job that saves all the time, and that has a file ``saving`` during each save."""
    append = folder.RunFolder.append

    def marked_append(*arguments):
        (path / "saving").touch()
        append(*arguments)
        (path / "saving").unlink()

    with mock.patch.object(folder.RunFolder, "append", marked_append):
        job(checkpoint=path, checkpoint_every=1e-6, **ENDLESS)


def kill_once(job, path, number, rng):
    """Start a job and kill it. Tell whether that hit a save."""
    before = saved_draws(path)
    (path / "saving").unlink(missing_ok=True)
    process = forked(saving_job, job=job, path=path)
    while (seen := saved_draws(path)).shape[1] <= before.shape[1]:
        assert process.is_alive(), "The restart failed."
        time.sleep(0.05)
    workers = psutil.Process(process.pid).children()
    time.sleep(rng.uniform(0, LONGEST_WAIT))
    # Saves are so short that few random moments fall in one. So half of the kills wait for one.
    deadline = time.monotonic() + rng.choice([0, 2])
    while time.monotonic() < deadline and not (path / "saving").exists():
        time.sleep(1e-4)
    os.kill(process.pid, number)
    process.join()

    assert process.exitcode == -number
    assert all(each.status() == "zombie" for each in psutil.wait_procs(workers, timeout=0.6)[1])
    after = saved_draws(path)
    for earlier in (before, seen):
        assert not earlier.size or np.array_equal(after[:, : earlier.shape[1]], earlier)
    return (path / "saving").exists()


def count_replayed(draws):
    """Count the draws that a chain has had before, other than by staying where it is."""
    replayed = 0
    for chain in draws:
        moves = 1 + np.diff(chain, axis=0).any(axis=1).sum()
        replayed += moves - len(np.unique(chain, axis=0))
    return replayed


def report_kills(runs):
    rng = np.random.default_rng(0)
    rows = []
    for name, job in JOBS.items():
        in_save = replayed = 0
        covered = []
        for _ in range(runs):
            with tempfile.TemporaryDirectory() as scratch:
                path = Path(scratch)
                in_save += sum(kill_once(job, path, each, rng) for each in SIGNALS)
                draws = saved_draws(path)
            replayed += count_replayed(draws)
            covered.extend(abs(draws.mean(axis=(0, 1)) - MEANS) < 1.96 * mt.mcse(draws))
        kills = runs * len(SIGNALS)
        rows.append([name, kills, in_save, replayed, f"{np.mean(covered):.0%} of {len(covered)}"])
    header = ["Sampler", "Kills", "SIGKILL in a save", "Replayed draws", "Means covered"]
    print_table("Killed runs, all of which went on", header, rows)


def timed(owner, name, seconds):
    """Patch a method, so that the time of each call is appended to a list."""
    method = getattr(owner, name)

    def timed_method(*arguments):
        start = time.perf_counter()
        method(*arguments)
        seconds.append(time.perf_counter() - start)

    return mock.patch.object(owner, name, timed_method)


def report_cost(scalars, seconds):
    """Save over a hundred times, and give the share of the time that a save a minute would take.

    nutpie must copy its whole trace to show any draw, which is timed apart from the writing.
    """
    rows = []
    for sampler in ("nutpie", "pymc"):
        writes = []
        adds = []
        reads = []
        with (
            tempfile.TemporaryDirectory() as path,
            pm.Model(),
            timed(Checkpoint, "save", writes),
            timed(Checkpoint, "add", adds),
            timed(NutpieRun, "_check", reads),
        ):
            data = np.random.default_rng(0).normal(size=(300, scalars))
            pm.StudentT("y", 5, pm.Normal("x", shape=scalars), observed=data)
            options = {"chains": 2, "tune": 100, "nuts_sampler": sampler, "quiet": True}
            saving = {"checkpoint": path, "checkpoint_every": seconds / 200}
            mt.sample(**ENDLESS, max_time=seconds, **options, **saving)
        early = np.median(writes[:10])
        late = np.median(writes[95:105])
        # A check of nutpie includes its save.
        whole_early, whole_late = (
            (np.median(reads[:10]), np.median(reads[95:105])) if reads else (early, late)
        )
        share = sum(adds) / seconds + whole_late / DEFAULT_INTERVAL
        milliseconds = (f"{1000 * each:.1f}" for each in (early, late, whole_early, whole_late))
        rows.append([sampler, *milliseconds, f"{share:.2%}"])
    header = ["Sampler", "First writes, ms", "Hundredth, ms", "With reading: first", "hundredth"]
    print_table(f"The cost of saving {scalars} scalars", [*header, "Share of the time"], rows)


def report_restarts(draws):
    """Time the same restart of nutpie's run in both ways."""
    rows = []
    for name in MODELS:
        options = {"model": POSTERIORS[name].model(), "chains": 2, "nuts_sampler": "nutpie"}
        options |= {"random_seed": 1, "quiet": True}
        seconds = []
        # The first round fills the caches of the compilers.
        for limit, count in [(0, 10), (60, 10), (0, draws), (60, draws)]:
            with tempfile.TemporaryDirectory() as path:
                mt.sample(200, checkpoint=path, **options)
                choice = {"MAX_REPEATED_SECONDS": limit, "EXTRA_SECONDS_PER_GRADIENT": 1}
                start = time.perf_counter()
                with mock.patch.multiple(nutpie_tuning, **choice):
                    result = mt.sample(200 + count, checkpoint=path, **options)
                seconds.append(time.perf_counter() - start)
        by_pymc, by_nutpie = seconds[2:]
        gradients = int(result.sample_stats["n_steps"][:, 200:].sum())
        extra = 1e6 * (by_pymc - by_nutpie) / gradients
        rows.append([name, f"{by_pymc:.1f} s", f"{by_nutpie:.1f} s", f"{extra:.0f} µs"])
    header = ["Posterior", "PyMC's NUTS", "nutpie, tuned again", "Extra for a gradient"]
    print_table(f"Going on for 2 × {draws:,} draws", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["kills", "cost", "restarts"])
    parser.add_argument("--runs", type=int, default=4, help="killed runs of each sampler")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    if "kills" in options.parts:
        report_kills(options.runs)
    if "cost" in options.parts:
        report_cost(scalars=100, seconds=50)
    if "restarts" in options.parts:
        report_restarts(draws=5000)
