"""When a run may stop."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mcmc_tavc.core.checks import as_numbers, check_between, check_count, unknown
from mcmc_tavc.core.types import Floats
from mcmc_tavc.monitor.row import Row


@dataclass(frozen=True)
class StopRule:
    """Targets that every monitored scalar must meet before a run stops.

    A target counts as met when it holds with a margin for the error of the estimate. Without
    ``ess``, a scalar that has another target also needs an ESS of 100, below which an MCSE
    cannot be trusted.

    Parameters
    ----------
    ess : float, optional
        Least effective sample size of the mean, over all chains.
    mcse : float or dict, optional
        Largest Monte Carlo standard error of the mean. A dict gives a number, or an array,
        for each variable that has such a target.
    rel_half_width : float, optional
        Largest half-width of the 95% interval for the mean, as a share of the posterior
        standard deviation.
    rhat : float or None
        Largest split R-hat. It keeps chains that disagree, or still drift, from stopping.
    min_draws : int
        Draws that every expected chain must have first, whatever else holds.
    max_time : float, optional
        Seconds after which to stop even though the targets are not met. If it is the only
        target, the run lasts that long.

    Examples
    --------
    >>> mt.StopRule(ess=400, mcse={"mu": 0.01}).describe()
    'ESS ≥ 400, MCSE per variable, R-hat ≤ 1.01'
    """

    ess: float | None = None
    mcse: float | Mapping[str, Any] | None = None
    rel_half_width: float | None = None
    rhat: float | None = 1.01
    min_draws: int = 100
    max_time: float | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"min_draws": check_count("min_draws", self.min_draws)}
        for name in ("ess", "mcse", "rel_half_width", "rhat", "max_time"):
            value = getattr(self, name)
            if name == "mcse" and isinstance(value, Mapping):
                checked[name] = {key: _positive(key, target) for key, target in value.items()}
                if not value:
                    raise ValueError("mcse names no variable.")
            elif value is not None:
                checked[name] = check_between(name, value, 1 if name == "rhat" else 0)
        if len(checked) == 1:
            raise ValueError("A StopRule needs one of ess, mcse, rel_half_width, rhat, max_time.")
        vars(self).update(checked)

    @property
    def has_precision_target(self) -> bool:
        """Whether ``ess``, ``mcse`` or ``rel_half_width`` is given."""
        return (self.ess, self.mcse, self.rel_half_width) != (None, None, None)

    def mcse_targets(self, row: Row) -> Floats:
        """Give each scalar's MCSE target, which is infinite where it has none."""
        if not isinstance(self.mcse, Mapping):
            return np.full(row.size, self.mcse or np.inf)
        targets = np.full(row.size, np.inf)
        shapes = {layout.name: layout.shape for layout in row.layouts}
        for name, target in self.mcse.items():
            if name not in shapes:
                raise unknown("variable in the mcse targets", name, shapes)
            try:
                targets[row.spans[name]] = np.broadcast_to(target, shapes[name]).ravel()
            except ValueError:
                raise ValueError(
                    f"The mcse target of {name!r} has shape {np.shape(target)}; "
                    f"expected a number or shape {shapes[name]}."
                ) from None
        return targets

    def describe(self) -> str:
        """State the targets in a line."""
        per_variable = isinstance(self.mcse, Mapping)
        parts = [
            self.ess and f"ESS ≥ {self.ess:,.10g}",
            self.mcse and ("MCSE per variable" if per_variable else f"MCSE ≤ {self.mcse:g}"),
            self.rel_half_width and f"half-width ≤ {self.rel_half_width:g} sd",
            self.rhat and f"R-hat ≤ {self.rhat:g}",
            self.max_time and f"at most {self.max_time:g} s",
        ]
        return ", ".join(str(part) for part in parts if part)


def _positive(name: Any, target: Any) -> Any:
    values = as_numbers(target, f"The mcse target of {name!r}").astype(float)
    if not (values > 0).all():
        raise ValueError(f"The mcse target of {name!r} must be above 0, not {target!r}.")
    return values.tolist()


def rule_to_json(rule: StopRule | None) -> str:
    """Write a rule as files store it."""
    return json.dumps(rule and asdict(rule))


def rule_from_json(text: str) -> StopRule | None:
    """Read what `rule_to_json` wrote."""
    fields = json.loads(text)
    return None if fields is None else StopRule(**fields)
