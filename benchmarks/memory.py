"""Memory: of `mcse`, of a long-running monitor, and of a Zarr store larger than the budget."""

import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from common import print_table

import mcmc_tavc as mt

RNG = np.random.default_rng(0)
# VmHWM is the peak resident size of this process alone; it needs Linux.
ANALYSE = """
import sys, mcmc_tavc as mt
mcse = mt.mcse(mt.read_draws(sys.argv[1])).compute()["x"]
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(int(peak.split()[1]) * 1024, float(mcse.mean()))
"""


def extra_memory(shape, dtype):
    draws = RNG.normal(size=shape).astype(dtype)
    mt.mcse(draws)
    tracemalloc.start()
    mt.mcse(draws)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return shape, dtype, f"{peak / draws.nbytes:.1%}"


def monitor_memory():
    monitor, block = mt.Monitor(stop=mt.StopRule(ess=1e9)), 10_000
    mt.Monitor().extend(0, {"x": RNG.normal(size=(block, 10))})
    tracemalloc.start()
    for draws in range(block, 10**7 + 1, block):
        monitor.extend(0, {"x": RNG.normal(size=(block, 10))})
        if draws in (10**6, 10**7):
            yield f"{draws:,}", f"{monitor.nbytes:,}", f"{tracemalloc.get_traced_memory()[0]:,}"
    tracemalloc.stop()


def zarr_memory():
    shape = (4, 1_280_000, 100)
    draws = da.random.default_rng(0).normal(size=shape, chunks=(1, 20_000, 100))
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "draws.zarr"
        xr.Dataset({"x": (("chain", "draw", "k"), draws)}).to_zarr(
            store, consolidated=False, encoding={"x": {"compressors": None}}
        )
        size = sum(path.stat().st_size for path in store.rglob("*"))
        peak, mcse = map(
            float, subprocess.check_output([sys.executable, "-c", ANALYSE, store]).split()
        )
    truth = 1 / np.sqrt(shape[0] * shape[1])
    return [[f"{size / 1e9:.2f} GB", f"{peak / 1e9:.2f} GB", f"{mcse / truth:.4f}"]]


if __name__ == "__main__":
    cases = [
        ((4, 1000, 5000), "float64"),
        ((4, 100_000, 50), "float64"),
        ((4, 1000, 5000), "float32"),
    ]
    print_table("mcse", ["shape", "type", "extra memory"], [extra_memory(*case) for case in cases])
    print_table("Monitor of 10 scalars", ["draws", "nbytes", "bytes traced"], monitor_memory())
    print_table("mcse of a Zarr store", ["store", "peak memory", "MCSE / truth"], zarr_memory())
