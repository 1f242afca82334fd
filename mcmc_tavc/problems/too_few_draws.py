"""Too few draws: chains too short for any estimate, or an ESS under its target."""

import numpy as np

from mcmc_tavc.core.digits import format_ess
from mcmc_tavc.core.estimate import RELIABLE_ESS
from mcmc_tavc.core.faults import MIN_DRAWS, Fault
from mcmc_tavc.data.tavc_group import RecordedRun
from mcmc_tavc.problems import cures
from mcmc_tavc.problems.finding import (
    Cause,
    Finding,
    Mask,
    Problem,
    in_a_list,
    rounded_up,
    worst_first,
)
from mcmc_tavc.problems.run import StoredRun
from mcmc_tavc.problems.target import USUAL_ESS, Target

PROBLEM = Problem(
    Cause.TOO_FEW_DRAWS, "There are too few effective draws", "too few effective draws"
)
TOO_SHORT = Problem(Cause.TOO_FEW_DRAWS, "The chains are too short to judge", "too few draws")

KINDS_IN_WORDS = {"bulk": "the bulk", "tail": "the tails", "mean": "the mean"}
# Among many scalars, this share may fall short by chance, by up to this many standard errors.
CHANCE_SHARE = 0.01
CHANCE_Z = 2.5
# A run of just the length that the estimate asks for would fall short half of the time.
LENGTH_MARGIN = 1.3
# If a chain needs more draws than this, the number would only hide that something else is wrong.
MOST_DRAWS_ADVISED = 200_000


def find_too_short(run: StoredRun) -> Finding | None:
    """Find scalars that have no chain long enough for any estimate."""
    scalars = np.flatnonzero(run.figures["fault"] == Fault.TOO_FEW)
    if not len(scalars):
        return None
    return Finding(
        TOO_SHORT,
        f"A chain needs {MIN_DRAWS} draws for any estimate.",
        "Draw several hundred in each chain. Many short chains can be compared by mt.rhat with "
        "superchain_ids.",
        np.zeros(len(scalars)),
        scalars,
    )


def find(run: StoredRun, wanted: Target, without_mean: Mask) -> Finding | None:
    """Find scalars whose bulk, tail or mean ESS is under the target.

    The scalars ``without_mean`` have tails too heavy for a mean, so its ESS is not judged.
    """
    target = wanted.ess
    names = [f"ess_{kind}" for kind in wanted.ess_of]
    ess = np.array([run.figures[name] for name in names])
    ess_errors = np.array([run.figures[f"{name}_se"] for name in names])
    if "ess_mean" in names:
        ess[names.index("ess_mean"), without_mean] = np.nan
    least_ess = np.fmin.reduce(ess)
    scalars = worst_first(least_ess < target, -least_ess)
    if not len(scalars):
        return None

    worst = scalars[0]
    is_clear = (np.log(target / ess) > CHANCE_Z * ess_errors / ess).any()
    if not is_clear and len(scalars) < CHANCE_SHARE * run.size:
        run.notes.append(
            f"The ESS of {run.label(worst)} is {int(least_ess[worst]):,}. Among {run.size:,} "
            f"parameters, a few estimates can fall that far below {target:,g} by chance."
        )
        return None

    length = max(map(len, run.chains(worst).values()))
    more = rounded_up(length * (LENGTH_MARGIN * target / least_ess[worst] - 1))
    roughly = "at least" if least_ess[worst] < RELIABLE_ESS else "about"
    advice = f"Draw {roughly} {more:,} more in each chain, {length + more:,} in all."
    if more > MOST_DRAWS_ADVISED and least_ess[worst] < RELIABLE_ESS:
        advice = f"{run.label(worst)} mixes so slowly that more draws are not the cure."
    if more > 10 * length:
        names = run.variable_names(scalars)
        cure = cures.automatic_form(run, names) or "Reparameterising the model may be quicker."
        advice += f" {cure}"
    kinds = in_a_list([KINDS_IN_WORDS[kind] for kind in wanted.ess_of], len(KINDS_IN_WORDS))
    usual = "the usual " if target == USUAL_ESS else ""
    return Finding(
        PROBLEM,
        f"The effective sample size (ESS) should be at least {target:,g} for {kinds}.",
        advice,
        least_ess[scalars],
        scalars,
        lambda ess: f"ESS {format_ess(ess)}",
        particulars=f"the ESS of {run.label(worst)} is under {usual}{target:,g}",
    )


def of_missed_target(recorded: RecordedRun) -> Finding:
    """Report a target that only the run's own verdict can judge, such as one for the MCSE."""
    needed = recorded.draws_needed
    advice = (
        "Draw more, with resume=."
        if needed < 1
        else f"Draw about {rounded_up(needed):,} more in each chain."
    )
    detail = f"The run did not meet its own target. {recorded.status.splitlines()[0]}"
    return Finding(PROBLEM, detail, advice, np.array([np.nan]))
