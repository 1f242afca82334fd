"""Speed in fresh processes: the first summary, and the command."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import best_times, print_table, write_bytecode
from scipy.signal import lfilter

# The draws are loaded first, as they are for a user who has just sampled.
FIRST_SUMMARY = """
import time, warnings, arviz as az
warnings.simplefilter("ignore")
data = az.load_arviz_data("centered_eight")
start = time.perf_counter()
import {module}
{module}.summary(data)
print(time.perf_counter() - start)
"""
SAMPLER_COLUMNS = "lp__,accept_stat__,stepsize__,treedepth__,n_leapfrog__,divergent__,energy__"
STAN_HEADER = """\
# stan_version_major = 2
# stan_version_minor = 37
# stan_version_patch = 0
# model = benchmark_model
# method = sample (Default)
#   sample
#     num_samples = {draws}
#     num_warmup = 1000 (Default)
#     save_warmup = false (Default)
#     thin = 1 (Default)
#     adapt
#       engaged = true (Default)
#     algorithm = hmc (Default)
#       hmc
#         engine = nuts (Default)
# id = {chain}
{columns}
# Adaptation terminated
# Step size = 0.2
# Diagonal elements of inverse mass matrix:
# {metric}"""
STAN_FOOTER = """\
#
#  Elapsed Time: 1 seconds (Warm-up)
#                1 seconds (Sampling)
#                2 seconds (Total)"""


def seconds_printed_by(code, **environment):
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-c", code]
        return float(subprocess.check_output(command, env=os.environ | environment, cwd=empty))


def first_summary():
    ours, theirs = (FIRST_SUMMARY.format(module=module) for module in ("mcmc_tavc", "arviz"))
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (seconds_printed_by(ours, NUMBA_CACHE_DIR=cache) for _ in range(4))
    arviz = min(seconds_printed_by(theirs) for _ in range(3))
    rows = [
        [name, f"{taken * 1e3:.0f} ms", f"{arviz * 1e3:.0f} ms", f"{taken / arviz:.2f}"]
        for name, taken in (("first", first), ("later", min(later)))
    ]
    print_table("First summary of centered_eight", ["process", "ours", "ArviZ", "ratio"], rows)


def write_stan_files(folder, chains=4, draws=1000, scalars=2000):
    rng = np.random.default_rng(0)
    columns = ",".join([SAMPLER_COLUMNS, *(f"x.{index + 1}" for index in range(scalars))])
    metric = ", ".join("1" * scalars)
    for chain in range(1, chains + 1):
        values = lfilter([1], [1, -0.3], rng.normal(size=(draws, scalars + 2)), axis=0)
        of_sampler = np.tile([0.9, 0.2, 4, 15, 0], (draws, 1))
        table = np.column_stack([values[:, 0], of_sampler, values[:, 1:]])
        path = Path(folder) / f"chain_{chain}.csv"
        header = STAN_HEADER.format(draws=draws, chain=chain, columns=columns, metric=metric)
        np.savetxt(path, table, "%.6g", ",", header=header, footer=STAN_FOOTER, comments="")
        yield path


def against_stansummary(stansummary, small_files):
    def row(name, files, repeat):
        def run(*command):
            return lambda: subprocess.run([*command, *files], capture_output=True, check=True)

        command = run(sys.executable, "-m", "mcmc_tavc", "summary")
        ours, theirs = best_times(command, run(stansummary), repeat=repeat)
        return name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}"

    rows = [row("the files given", small_files, 5)] if small_files else []
    with tempfile.TemporaryDirectory() as folder:
        rows.append(row("4 × 1,000 × 2,000", list(write_stan_files(folder)), 5))
    print_table("mcmc-tavc summary", ["input", "ours", "stansummary", "ratio"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stansummary", help="the path of CmdStan's program")
    parser.add_argument("--small", nargs="*", help="Stan CSV files of a small model")
    options = parser.parse_args()
    write_bytecode()
    first_summary()
    if options.stansummary:
        against_stansummary(options.stansummary, options.small)
