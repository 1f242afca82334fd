"""The text output of CosmoSIS.

Its first comment has the names, such as ``section--name``. Settings follow as ``#key=value``, among
them the sampler. An ensemble writes one row for each walker in turn. MultiNest and PolyChord write
all their points again at each update, and ``#nsample=`` at the end counts those of the last.
"""

import re

from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.roles import NO_WARM_UP, Roles, WarmUp

_SETTING = re.compile(r'"?#(?P<key>\w+)=(?P<value>[\w.-]*)')
_FINAL_ROWS = re.compile(r'"?#nsample=([0-9]{1,15})\b')
_STATISTIC = re.compile(r"(?:old_|tempered_)?(?:prior|like|post|weight|log_weight)", re.I)

_ENSEMBLES = {"emcee", "zeus", "kombine"}
_NESTED_SAMPLERS = {"multinest", "polychord", "dynesty", "nautilus"}
_SAMPLERS_THAT_REWRITE = {"multinest", "polychord", "pmc"}
_NOT_SAMPLERS = {"grid", "snake", "star", "maxlike", "gridmax", "minuit", "fisher", "test"}


def describe(head: Head) -> Roles | None:
    """Recognise the output by its setting ``sampler``, and by its names or its other settings."""
    matches = [_SETTING.match(comment.text) for comment in head.comments]
    settings = {match["key"]: match["value"] for match in matches if match}
    has_sections = any("--" in name for name in head.names)
    if "sampler" not in settings or not (has_sections or {"n_varied", "walkers"} & settings.keys()):
        return None
    if not head.has_header:
        raise head.error("it is CosmoSIS' output, but its first line does not name every column")
    sampler = settings["sampler"].lower()
    if sampler in _NOT_SAMPLERS:
        raise head.error(f"this is the output of CosmoSIS' {sampler}, not draws of a posterior")

    walkers = None
    if sampler in _ENSEMBLES and head.source.options.chain_column is None:
        text = settings.get("walkers", "")
        if not re.fullmatch(r"[1-9][0-9]{0,5}", text):
            raise head.error(
                f"the rows cycle through {sampler}'s walkers, but no comment gives the number of "
                "walkers; add a line such as #walkers=32 below this one"
            )
        walkers = int(text)

    columns = {name.lower().replace(" ", "_"): column for column, name in enumerate(head.names)}
    rewrites = sampler in _SAMPLERS_THAT_REWRITE
    weight = columns.get("weight", columns.get("log_weight"))
    return Roles(
        head.names,
        walkers=walkers,
        weight=weight,
        weight_is_log=weight is not None and "weight" not in columns,
        earlier_weight=None if weight is None else columns.get("old_weight"),
        is_nested_sampling=sampler in _NESTED_SAMPLERS,
        sampler=frozenset(column for name, column in columns.items() if _STATISTIC.fullmatch(name)),
        all_known=True,
        warm_up=WarmUp(last_rows_setting=_FINAL_ROWS) if rewrites else NO_WARM_UP,
    )
