"""``mcmc-tavc demo``."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pymc import Model

ABOUT = "sample eight schools with PyMC until a target ESS"

# Rubin (1981), "Estimation in parallel randomized experiments".
EFFECTS = [28.0, 8, -3, 7, -1, 1, 18, 12]
ERRORS = [15.0, 10, 16, 11, 9, 11, 10, 18]


def eight_schools() -> "Model":
    """Build the model as a textbook writes it, which is centred."""
    from mcmc_tavc.samplers.libraries import require

    pm = require("pymc", "mcmc-tavc[pymc]")
    with pm.Model(coords={"school": list("ABCDEFGH")}) as model:
        mu = pm.Normal("mu", 0, 5)
        tau = pm.HalfCauchy("tau", 5)
        theta = pm.Normal("theta", mu, tau, dims="school")
        pm.Normal("y", theta, ERRORS, observed=EFFECTS, dims="school")
    return model


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.add_argument("--ess", type=float, default=2000, metavar="N", help="default: 2000")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="default: 1")


def run(options: Namespace) -> int:
    """Sample until the target ESS, and print the summary."""
    from mcmc_tavc.cli.formats import print_summary
    from mcmc_tavc.report.summary import summary
    from mcmc_tavc.samplers.pymc.sample import sample

    model = eight_schools()
    result = sample(ess=options.ess, tune="auto", model=model, random_seed=options.seed)
    print()
    print_summary(summary(result), "table")
    return 0
