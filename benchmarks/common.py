"""Timing, tables and scores that the benchmarks share."""

import compileall
import io
import itertools
import subprocess
import tarfile
import time
from pathlib import Path

import numpy as np
import xarray as xr


def best_times(*functions, repeat=5, clock=time.perf_counter):
    """Time warm functions in turn, so that a busy spell hits all alike, and keep each best."""
    times = np.empty((repeat + 1, len(functions)))
    for row in times:
        for index, function in enumerate(functions):
            start = clock()
            function()
            row[index] = clock() - start
    return times[1:].min(axis=0)


def print_table(title, header, rows):
    """Print a Markdown table."""
    print(f"\n{title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def as_dataset(draws):
    return xr.Dataset({"x": (("chain", "draw", "run"), draws)})


def log_error(estimates, truth):
    """RMSE of log(estimate / truth), over the estimates that exist."""
    return np.sqrt(np.nanmean(np.log(estimates / truth) ** 2))


def coverage(intervals, truth):
    return np.mean((intervals[..., 0] <= truth) & (truth <= intervals[..., 1]))


def geometric_mean(values):
    return np.exp(np.mean(np.log(values)))


def write_bytecode():
    """Do as pip does on installing, so that a timed import never includes compiling the source."""
    compileall.compile_dir(Path(__file__).parents[1] / "mcmc_tavc", quiet=1)


def unpack_release(commit, name, folder):
    """Put a release from the git history into a folder, as a package with another name."""
    root = Path(__file__).parents[1]
    archive = subprocess.check_output(["git", "archive", commit, "mcmc_tavc"], cwd=root)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    package = (folder / "mcmc_tavc").rename(folder / name)
    for path in package.rglob("*.py*"):
        path.write_text(path.read_text().replace("mcmc_tavc", name))
