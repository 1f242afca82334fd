"""When a run may stop."""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.checks import as_numbers, check_between, check_choice, check_count, unknown
from mcmc_tavc.core.spelling import unexpected_keyword
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.selection import as_list
from mcmc_tavc.monitor.scalars import ScalarLayout

ESS_KINDS = ("mean", "bulk", "tail")

Class = TypeVar("Class", bound=type)


def _correcting_near_misses(cls: Class) -> Class:
    """Make a dataclass answer a misspelt keyword with the right spelling."""
    names = [each.name for each in fields(cls)]
    initialise = vars(cls)["__init__"]

    @functools.wraps(initialise)
    def checked(self: object, *args: Any, **keywords: Any) -> None:
        for name in keywords:
            if name not in names:
                raise unexpected_keyword(cls.__name__, name, names)
        initialise(self, *args, **keywords)

    cls.__init__ = checked  # type: ignore[misc]
    return cls


@_correcting_near_misses
@dataclass(frozen=True, repr=False)
class StopRule:
    """Targets that every monitored scalar must meet before a run stops.

    Where draws are kept, the targets are confirmed on exactly the draws that are returned, by
    our estimator and by ArviZ's. A serious problem, such as a funnel or a stuck chain, means that
    the target is not met. A `Monitor` that keeps none judges the mean and split R-hat.
    Without ``ess``, a scalar that has another target also needs an ESS of 100, below which an
    MCSE cannot be trusted.

    Parameters
    ----------
    ess : float, optional
        Least effective sample size over all chains: of the mean, the bulk and both tails.
    mcse : float or dict, optional
        Largest Monte Carlo standard error of the mean. A dict gives a number, or an array,
        for each variable that has such a target.
    rel_half_width : float, optional
        Largest half-width of the 95% interval for the mean, as a share of the posterior
        standard deviation.
    rhat : float or None
        Largest rank-normalised R-hat. It keeps chains that disagree or drift from stopping.
    min_draws : int
        Draws that every expected chain must have first, whatever else holds.
    max_time : float, optional
        Seconds after which to stop even though the targets are not met. If it is the only
        target, the run lasts that long.
    ess_of : sequence of {"mean", "bulk", "tail"}, optional
        The kinds of ESS that count. All three by default, or the mean if no draws are kept.
    max_divergent : float, optional
        The share of divergent draws above which the run ends, without meeting its target.
    give_up : bool, optional
        By default, a run ends once it is clear that it has a problem which more draws cannot fix.
        True also ends a run whose target lies beyond its cap on draws. False ends neither.

    Examples
    --------
    >>> mt.StopRule(ess=400, mcse={"mu": 0.01}).describe()
    'ESS ≥ 400, MCSE per variable, R-hat ≤ 1.01'
    """

    ess: float | None = None
    mcse: float | Mapping[str, ArrayLike] | None = None
    rel_half_width: float | None = None
    rhat: float | None = 1.01
    min_draws: int = 100
    max_time: float | None = None
    ess_of: Sequence[str] | None = None
    max_divergent: float | None = None
    give_up: bool | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"min_draws": check_count("min_draws", self.min_draws)}
        for name in ("ess", "mcse", "rel_half_width", "rhat", "max_time"):
            value = getattr(self, name)
            if name == "mcse" and isinstance(value, Mapping):
                checked[name] = {
                    key: _checked_mcse_target(key, target) for key, target in value.items()
                }
                if not value:
                    raise ValueError("mcse names no variable.")
            elif value is not None:
                checked[name] = check_between(name, value, 1 if name == "rhat" else 0)
        if len(checked) == 1:
            raise ValueError("A StopRule needs one of ess, mcse, rel_half_width, rhat, max_time.")
        if self.ess_of is not None:
            checked["ess_of"] = _checked_ess_kinds(self.ess_of)
        if self.max_divergent is not None:
            checked["max_divergent"] = _checked_share(self.max_divergent)
        if self.give_up is not None:
            check_choice("give_up", self.give_up, [None, True, False])
            checked["give_up"] = bool(self.give_up)
        vars(self).update(checked)

    def __repr__(self) -> str:
        given = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        arguments = ", ".join(f"{name}={_as_typed(getattr(self, name))}" for name in given)
        return f"StopRule({arguments})"

    @property
    def needs_draws(self) -> bool:
        """Whether ``ess_of`` names a kind of ESS that only kept draws can give."""
        return bool({"bulk", "tail"} & set(self.ess_of or ()))

    @property
    def has_precision_target(self) -> bool:
        """Whether ``ess``, ``mcse`` or ``rel_half_width`` is given."""
        return (self.ess, self.mcse, self.rel_half_width) != (None, None, None)

    @property
    def has_target(self) -> bool:
        """Whether there is anything to meet. If not, the run simply lasts for ``max_time``."""
        return self.has_precision_target or not self.max_time

    def mcse_targets(self, row: ScalarLayout) -> Floats:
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
        parts = []
        if self.ess:
            kinds = f" ({', '.join(self.ess_of)})" if self.ess_of else ""
            parts.append(f"ESS{kinds} ≥ {self.ess:,.10g}")
        if isinstance(self.mcse, Mapping):
            parts.append("MCSE per variable")
        elif self.mcse:
            parts.append(f"MCSE ≤ {self.mcse:g}")
        if self.rel_half_width:
            parts.append(f"half-width ≤ {self.rel_half_width:g} sd")
        if self.rhat:
            parts.append(f"R-hat ≤ {self.rhat:g}")
        if self.max_time:
            parts.append(f"at most {self.max_time:g} s")
        return ", ".join(parts)


def _as_typed(value: object) -> str:
    """Write a value as a user would type it: 400, not 400.0."""
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def _checked_ess_kinds(given: Sequence[str]) -> tuple[str, ...]:
    kinds = as_list(given)
    if not kinds:
        raise ValueError("ess_of names no kind of ESS.")
    for kind in kinds:
        check_choice("kind in ess_of", kind, ESS_KINDS)
    return tuple(kind for kind in ESS_KINDS if kind in kinds)


def _checked_share(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise ValueError(
            f"max_divergent must be a share of the draws, from 0 to under 1, not {value!r}."
        )
    return float(value)


def _checked_mcse_target(name: Any, target: Any) -> Any:
    values = as_numbers(target, f"The mcse target of {name!r}").astype(float)
    if not (values > 0).all():
        raise ValueError(f"The mcse target of {name!r} must be above 0, not {target!r}.")
    return values.tolist()


def rule_to_json(rule: StopRule | None) -> str:
    """Write a rule as files store it. Targets by variable are pairs, as JSON's keys are text."""
    stored = rule and asdict(rule)
    if stored and isinstance(stored["mcse"], Mapping):
        stored["mcse"] = list(stored["mcse"].items())
    return json.dumps(stored, default=lambda name: name.item())


def rule_from_json(text: str) -> StopRule | None:
    """Read what `rule_to_json` wrote, in any release."""
    stored = json.loads(text)
    if stored is not None and isinstance(stored["mcse"], list):
        stored["mcse"] = dict(stored["mcse"])
    return None if stored is None else StopRule(**stored)
