"""Peak memory with ``keep=1000``, of a short and a long run in a fresh process each."""

import argparse
import resource
import subprocess
import sys

import numpy as np
from common import print_table

import mcmc_tavc as mt

SCALARS, KEEP = 20, 1000
QUIET = {"keep": KEEP, "progressbar": False}


def pymc(draws):
    import pymc as pm

    with pm.Model():
        pm.Deterministic("x", pm.Normal("mu") * np.arange(1, SCALARS))
        mt.sample(draws, chains=2, step=pm.Metropolis(), quiet=True, **QUIET)


def numpyro(draws):
    import numpyro

    def model():
        numpyro.sample("x", numpyro.distributions.Normal().expand([SCALARS]))

    mt.sample_numpyro(model, draws=draws, chains=2, **QUIET)


def blackjax(draws):
    import blackjax
    import jax

    mala = blackjax.mala(lambda x: -0.5 * x @ x, 0.4)
    mt.sample_blackjax(mala, jax.vmap(mala.init)(np.eye(2, SCALARS)), draws=draws, **QUIET)


def emcee(draws):
    import emcee

    sampler = emcee.EnsembleSampler(10, 4, lambda x: -0.5 * (x * x).sum(axis=1), vectorize=True)
    mt.sample_emcee(sampler, np.random.default_rng(0).normal(size=(10, 4)), draws=draws, **QUIET)


def monitor(draws):
    rng, monitor = np.random.default_rng(0), mt.Monitor(keep=KEEP)
    for _ in range(draws // 1000):
        for chain in range(2):
            monitor.extend(chain, {"x": rng.normal(size=(1000, SCALARS))})
    monitor.summary()


SAMPLERS = {each.__name__: each for each in (pymc, numpyro, blackjax, emcee, monitor)}


def peak(sampler, draws):
    command = [sys.executable, __file__, "--samplers", sampler, "--child", str(draws)]
    return float(subprocess.check_output(command).split()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", default=list(SAMPLERS))
    parser.add_argument("--child", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        SAMPLERS[options.samplers[0]](options.child)
        return print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)
    rows = []
    for sampler in options.samplers:
        peak(sampler, 1000)  # Compiling for the first time takes more than any run.
        short, long = peak(sampler, 10_000), peak(sampler, 1_000_000)
        rows.append([sampler, f"{short:.0f} MB", f"{long:.0f} MB", f"{long / short:.3f}"])
    print_table("Peak memory", ["sampler", "10,000 draws", "1,000,000 draws", "ratio"], rows)


if __name__ == "__main__":
    main()
