"""Wall time and peak memory of `mt.sample`, over those of `pm.sample` of the same final length.

Each run has a fresh process, with both caches of compiled code already filled. Memory is the
peak of the proportional set sizes of the process and its workers. `pm.sample` is given one BLAS
thread, since its four workers would otherwise all but stand still on a wide model.
"""

import argparse
import json
import os
import subprocess
import sys
import time

import numpy as np
import psutil
from common import print_table


def child(sampler, scalars, observations, draws):
    import pymc as pm

    data = np.random.default_rng(0).normal(size=(observations, scalars))
    options = {"nuts_sampler": sampler, "chains": 4, "cores": 4, "random_seed": 1}
    if not draws:
        import mcmc_tavc as mt

        sample = mt.sample
    with pm.Model():
        pm.Normal("y", pm.Normal("mu", shape=scalars), observed=data)
        start = time.perf_counter()
        if draws:
            result = pm.sample(draws, **options | ({"tune": 10} if draws == 1 else {}))
        else:
            result = sample(stop=mt.StopRule(ess=1000), **options)
    print(json.dumps([time.perf_counter() - start, result.posterior.sizes["draw"]]))


def measured(case, draws):
    """Give the seconds in the call, the draws a chain, and the peak in bytes."""
    command = [sys.executable, __file__, "--child", json.dumps([*case, draws])]
    environment, peak = os.environ | ({"OPENBLAS_NUM_THREADS": "1"} if draws else {}), 0
    process = psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
    )
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_full_info().pss for each in family))
        except psutil.Error:
            pass
        time.sleep(0.25)
    return *json.loads(process.stdout.read().splitlines()[-1]), peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", default=["nutpie", "pymc"])
    parser.add_argument("--scalars", type=int, nargs="+", default=[10, 1000, 20_000])
    parser.add_argument("--observations", type=int, default=3, help="of each scalar")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--child", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        return child(*options.child)

    def rows():
        for sampler in options.samplers:
            for scalars in options.scalars:
                case, ours, theirs = (sampler, scalars, options.observations), [], []
                measured(case, 1)  # This fills PyTensor's cache.
                for _ in range(options.repeats):
                    ours.append(measured(case, 0))
                    theirs.append(measured(case, ours[0][1]))
                (seconds, draws, peak), (plain, _, plain_peak) = np.min([ours, theirs], axis=1)
                yield [
                    *(sampler, f"{scalars:,}", f"{draws:,.0f}"),
                    f"{seconds / plain:.2f} ({seconds:.1f} / {plain:.1f} s)",
                    f"{peak / plain_peak:.2f} ({peak / 1e9:.2f} / {plain_peak / 1e9:.2f} GB)",
                ]

    print_table("ess=1000", ["sampler", "scalars", "draws", "wall time", "peak memory"], rows())


if __name__ == "__main__":
    main()
