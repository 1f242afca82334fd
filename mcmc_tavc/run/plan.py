"""What one attempt of a run does, and the state that it starts from."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.forms.form import Forms


class _DefaultLength(int):
    """A default that can be told from the same number given by a user."""


AUTO: Literal["auto"] = "auto"
DEFAULT_TUNE: int = _DefaultLength(1000)

# "dense" stands for any metric that allows for correlation, so also for a low-rank one.
# A "learned" metric is diagonal or dense, as each chain's tuning draws suggest.
# A "given" metric is the sampler's own or the user's, and the sampler adapts it by itself.
Metric = Literal["diagonal", "dense", "learned", "given"]
# The position of one chain, by the names of the sampler's variables.
Point = Mapping[str, Any]

# While the metric is still poor, long paths are mostly wasted. So early tuning cuts them.
EARLY_TREE_DEPTH = 5


class Position(NamedTuple):
    """A ``point`` of a chain. If forms are to be fitted, it has the log density's ``gradient``."""

    point: Point
    gradient: Point | None = None


@dataclass(frozen=True)
class TunedState:
    """Where each chain is, and what its tuning has found.

    Attributes
    ----------
    points : sequence
        Each chain's position. None starts a chain at the model's initial point, without jitter.
    settings : sequence
        Each chain's step size, metric and the like, as the group ``sampler_state`` names them. It
        is empty if the chains are to tune afresh.
    """

    points: Sequence[Point | None]
    settings: Sequence[Mapping[str, Any]] = ()


@dataclass(frozen=True)
class Plan:
    """The settings of one attempt. The default leaves everything to the user's own arguments.

    Attributes
    ----------
    tune, metric, target_accept
        The number of tuning draws, the kind of metric, and the acceptance rate to aim for.
    forms : dict
        The form of each rewritten effect. It is empty until the forms have been fitted.
    start : TunedState, optional
        Without it, the sampler chooses the starts.
    number : int
        The number of attempts that came before this one.
    is_pilot : bool
        Whether the attempt is never returned, and only gives draws to fit the forms to.
    tuned : int
        The tuning draws that a killed job has made, besides ``tune``.
    is_warm : bool
        Whether the attempt takes over from the fit of ``warm_start=``.
    inverse_mass, step_size
        That fit's metric and step size, if it has stored them. Tuning then only corrects them.
    """

    tune: int | None = None
    metric: Metric = "given"
    target_accept: float | None = None
    forms: Forms = field(default_factory=dict)
    start: TunedState | None = None
    number: int = 0
    is_pilot: bool = False
    tuned: int = 0
    is_warm: bool = False
    inverse_mass: Floats | None = None
    step_size: float | None = None

    @property
    def max_depth(self) -> int | None:
        """A limit on the tree depth of every draw, if the plan has one."""
        return EARLY_TREE_DEPTH if self.is_pilot else None

    def seed(self, first_seed: Any) -> int:
        """Give the attempt random numbers of its own."""
        given = int(np.random.default_rng(first_seed).integers(2**30))
        return int(np.random.default_rng([given, self.number]).integers(2**30))


@dataclass(frozen=True)
class Tunable:
    """What an adapter tells the policy about its sampler.

    Attributes
    ----------
    takes_metric : bool
        Whether we can set the metric while the sampler tunes. If not, it adapts one by itself.
    plain_arguments : callable
        Gives what a user would type for a plan.
    metric, target_accept, tune
        What the user has set, or None.
    dense_name : str
        What the sampler calls its metric that allows for correlation.
    restarts_chains : bool
        Whether the adapter can start a chain at the initial point, without jitter.
    other_steps : sequence of str
        The step methods that move some variables beside NUTS.
    """

    takes_metric: bool
    plain_arguments: Callable[[Plan], str]
    metric: Metric | None = None
    target_accept: float | None = None
    tune: int | None = None
    dense_name: str = "dense"
    restarts_chains: bool = False
    other_steps: Sequence[str] = ()


def checked_tune(tune: object) -> int | Literal["auto"]:
    """Refuse a ``tune`` that is neither a number of draws nor "auto"."""
    if tune is DEFAULT_TUNE:
        return DEFAULT_TUNE
    if not isinstance(tune, str):
        return check_count("tune", tune)
    if tune != AUTO:
        raise ValueError(f'tune must be a whole number or "auto", not {tune!r}.')
    return AUTO


def wants_repair(reparam: object, tune: object, earlier_forms: Forms | None = None) -> bool:
    """Tell whether hierarchies are to be rewritten.

    By default they are with ``tune="auto"``, and if the fit of ``warm_start=`` has forms.
    """
    if reparam is not None and not isinstance(reparam, bool):
        raise TypeError(f"reparam must be True, False or None, not {reparam!r}.")
    return (tune == AUTO or bool(earlier_forms)) if reparam is None else reparam


def cannot_tune(
    what: str, remedy: str = "Give tune a number, and leave out reparam and warm_start."
) -> ValueError:
    """Make the error for a sampler that ``tune="auto"`` does not serve."""
    return ValueError(
        f'tune="auto", reparam=True and warm_start= cannot serve {what}. They need nutpie, or the '
        f"NUTS of PyMC, NumPyro or CmdStan. {remedy}"
    )


def kept_plan(recorded: Mapping[str, Any]) -> Plan | None:
    """Give the plan that ``tune="auto"`` kept, from the attributes of a ``tavc`` group."""
    if "tuning" not in recorded:
        return None
    last = json.loads(recorded["tuning"])[-1]
    return Plan(last["tune"], last["metric"], last["target_accept"])
