"""The fields of `StopRule` as keywords of the sampling functions."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from mcmc_tavc.core.spelling import meant_keyword, unexpected_keyword
from mcmc_tavc.monitor.rule import StopRule


class RuleFields(TypedDict, total=False):
    """The fields of `StopRule`, which describes them."""

    ess: float | None
    mcse: float | Mapping[str, ArrayLike] | None
    rel_half_width: float | None
    rhat: float | None
    min_draws: int
    max_time: float | None
    ess_of: Sequence[str] | None
    max_divergent: float | None
    give_up: bool | None


RULE_FIELDS = tuple(RuleFields.__annotations__)


def chosen_rule(
    function: Callable[..., Any],
    rule: StopRule | None,
    keywords: Mapping[str, Any],
    passed_on: Collection[str] | None = None,
) -> StopRule | None:
    """Give the rule of a call, which is either its ``rule`` or made from its other ``keywords``.

    A keyword that is no field of a rule is refused. A ``function`` that passes such keywords on
    to a library names those that it knows of in ``passed_on``. Then only near misses are refused.
    """
    parameters = inspect.signature(function).parameters
    named = [name for name, each in parameters.items() if each.kind is not each.VAR_KEYWORD]
    known = [*RULE_FIELDS, *named, *(passed_on or ())]
    for name in keywords:
        if name not in known and (passed_on is None or meant_keyword(name, known)):
            raise unexpected_keyword(function.__name__, name, known)

    fields = {name: value for name, value in keywords.items() if name in RULE_FIELDS}
    # A keyword such as ess=None only repeats its default.
    if all(value is None and getattr(StopRule, name) is None for name, value in fields.items()):
        return rule
    if rule is not None:
        given = ", ".join(f"{name}=" for name in fields)
        raise TypeError(
            f"{function.__name__}() got both a StopRule and {given}. Put {given} in the rule, "
            "or give all its fields as keywords."
        )
    return StopRule(**fields)
