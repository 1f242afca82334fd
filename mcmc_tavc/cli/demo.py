"""``mcmc-tavc demo``."""

from argparse import Namespace
from typing import Any

from mcmc_tavc.cli.formats import print_summary
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.samplers.pymc_sample import sample
from mcmc_tavc.samplers.result import require
from mcmc_tavc.stats.summary import summary

# Rubin (1981), "Estimation in parallel randomized experiments".
EFFECTS = [28.0, 8, -3, 7, -1, 1, 18, 12]
ERRORS = [15.0, 10, 16, 11, 9, 11, 10, 18]


def eight_schools() -> Any:
    """Build the non-centred model."""
    pm = require("pymc", "mcmc-tavc[pymc]")
    with pm.Model(coords={"school": list("ABCDEFGH")}) as model:
        mu = pm.Normal("mu", 0, 5)
        tau = pm.HalfCauchy("tau", 5)
        z = pm.Normal("z", dims="school")
        theta = pm.Deterministic("theta", mu + tau * z, dims="school")
        pm.Normal("y", theta, ERRORS, observed=EFFECTS, dims="school")
    return model


def run(options: Namespace) -> int:
    """Sample until the target ESS, and print the summary."""
    stop = StopRule(ess=options.ess)
    result = sample(stop=stop, model=eight_schools(), random_seed=options.seed, target_accept=0.95)
    print()
    print_summary(summary(result, var_names=["mu", "tau", "theta"]), "table")
    return 0
