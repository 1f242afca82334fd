"""The settings of the sampler that a run stores, and what happens if a later call changes them."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from mcmc_tavc.core.report import warn
from mcmc_tavc.data.background import USUAL_TARGET_ACCEPT, Background
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.plan import DEFAULT_TUNE

# These act only while a run starts and tunes. "metric" is "dense", "diagonal" or "given".
STORED_ARGUMENTS = ("target_accept", "metric", "reparam", "tune", "random_seed")
# With ``resume=``, a user may well give these other values.
FREE_IN_RESUME = ("tune", "random_seed")
# The acceptance rates of a result cannot show a target that was higher by less than this.
UNSEEN_RAISE = 0.14


def plain_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the arguments that were given as a number or as text, in types that JSON can hold."""
    plain: dict[str, Any] = {}
    for name in STORED_ARGUMENTS:
        value = arguments.get(name)
        if isinstance(value, bool | str):
            plain[name] = value
        elif isinstance(value, Real) and value is not DEFAULT_TUNE:  # type: ignore[comparison-overlap]
            plain[name] = int(value) if isinstance(value, Integral) else float(value)
    return plain


def background_of(given: dict[str, Any], earlier: EarlierRun | None, is_own: bool) -> Background:
    """Start a run's background. Warn of arguments that cannot act on an ``earlier`` run.

    That run ``is_own`` if it was saved by what should be the same call.
    """
    if earlier is None:
        target_accept = given.get("target_accept", USUAL_TARGET_ACCEPT)
        return Background("", given, target_accept, is_dense=given.get("metric") == "dense")

    old = Background.of_result(earlier.recorded, earlier.stats)
    in_use = {**old.arguments, "target_accept": old.target_accept or USUAL_TARGET_ACCEPT}
    in_use.setdefault("reparam", old.rewritten is not None)
    in_use.setdefault("metric", "dense" if old.is_dense else "diagonal")
    changed = [
        f"{name}={value!r}"
        for name, value in given.items()
        if value != in_use.get(name) and (is_own or name not in FREE_IN_RESUME)
    ]
    if "background" not in earlier.recorded:
        # Such a result shows only roughly which target acceptance it had.
        is_raised = given.get("target_accept", 0) > in_use["target_accept"] + UNSEEN_RAISE
        changed = [f"target_accept={given['target_accept']!r}"] if is_raised else []
    if changed:
        cure = "use another folder, or delete this one" if is_own else "leave out resume="
        warn(
            f"{earlier.name} holds a run that was started with other settings, and that run goes "
            f"on as it began. So {' and '.join(changed)} has no effect. For a new run with the "
            f"new settings, {cure}."
        )
    return replace(old, probes={})
