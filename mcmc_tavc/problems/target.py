"""The precision that the detectors ask of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mcmc_tavc.core.estimate import RELIABLE_RHAT

# The ESS that Vehtari et al. (2021) ask for, before the diagnostics can be trusted.
USUAL_ESS = 400


@dataclass(frozen=True)
class Target:
    """The least ESS of these kinds, and the largest R-hat that needs no explanation."""

    ess: float = USUAL_ESS
    ess_of: Sequence[str] = ("bulk", "tail", "mean")
    rhat: float = RELIABLE_RHAT

    @classmethod
    def of_rule(cls, fields: Mapping[str, Any] | None) -> "Target":
        """Take what the fields of a stop rule state, and the usual figures for the rest."""
        given = {name: (fields or {}).get(name) for name in ("ess", "ess_of", "rhat")}
        return cls(**{name: value for name, value in given.items() if value is not None})
