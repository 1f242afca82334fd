"""What a run has cost in gradients, and how it was tuned, as the ``tavc`` group records them."""

import json
from collections.abc import Sequence
from typing import Any

from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.intake import Intake
from mcmc_tavc.run.source import ChainProgress
from mcmc_tavc.run.tuning import Tuner


def gradients_of_attempt(chains: Sequence[ChainProgress], intake: Intake) -> int | None:
    """Count the leapfrog steps of tuning and of the draws read, if the sampler tells both."""
    in_tuning = [chain.tuning_gradients for chain in chains if chain.tuned or chain.draws]
    in_draws = intake.gradients
    if None in in_tuning or (in_draws is None and intake.lengths_read):
        return None
    return sum(filter(None, [*in_tuning, in_draws]))


def cost_attrs(
    earlier: EarlierRun | None,
    tuner: Tuner | None,
    draws: int,
    gradients: int | None,
    status: Status | None,
) -> dict[str, Any]:
    """Give the attributes ``gradients`` and ``tuning``, which a resumed run carries on.

    ``draws``, ``gradients`` and ``status`` are those of the present attempt.
    """
    attrs: dict[str, Any] = {}
    before: int | None = 0
    if tuner is not None:
        records = tuner.records(draws, gradients or 0, status)
        attrs["tuning"] = json.dumps(records)
        before = sum(record["gradients"] for record in records[:-1])
    elif earlier is not None:
        before = earlier.recorded.get("gradients")
        if "tuning" in earlier.recorded:
            attrs["tuning"] = earlier.recorded["tuning"]
    if gradients is not None and before is not None:
        attrs["gradients"] = int(before) + gradients
    return attrs
