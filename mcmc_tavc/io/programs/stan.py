"""CmdStan's CSV, whose comments above the header describe the rows below it."""

import math
import re

from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import Roles, WarmUp, is_stan_statistic
from mcmc_tavc.io.text import Line

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*([^\s,;\"]+)")
_APPROXIMATE_COLUMNS = {"log_p__", "log_g__", "log_q__", "lp_approx__"}
_END_OF_WARM_UP = re.compile(r"Adaptation terminated")


def _ran_fixed_param(head: Head) -> bool:
    """Tell a run without parameters, which CmdStan up to 2.35 describes as one of HMC."""
    own = [name for name in head.names if is_stan_statistic(name)]
    return own == ["lp__", "accept_stat__"] and not head.numbers(0).any()


def describe(head: Head) -> Roles | None:
    """Read the settings, or give None if Stan did not write this file."""
    path, names = head.source.path, head.names
    settings: dict[str, Line] = {}
    for line in head.comments:
        if match := _SETTING.match(line.text.lstrip('" \t')):
            settings.setdefault(match[1], Line(line.number, match[2]))
    if "stan_version_major" not in settings and "lp__" not in names:
        return None
    number, method = settings.get("method", (head.header.line.number, "sample"))
    if method == "generate_quantities":
        return Roles(names, complete=True, footer="Elapsed Time")
    if method not in ("sample", "sampling"):
        raise bad_content(path, number, f"this is Stan's {method} output, not MCMC draws")
    if found := _APPROXIMATE_COLUMNS.intersection(names):
        cause = f"the column {min(found)} marks an approximation by Stan, not MCMC draws"
        raise head.error(cause)

    def rows(key: str, thin: int = 1) -> int | None:
        if key not in settings:
            return None
        number, value = settings[key]
        if not value.isdecimal():
            raise bad_content(path, number, f"{key} is {value!r}, not a whole number")
        return math.ceil(int(value) / thin)

    def word(key: str) -> str:
        return settings[key].text.lower() if key in settings else ""

    thin, warmup = rows("thin") or 1, 0
    saved = word("save_warmup") in ("1", "true")
    if saved and word("algorithm") != "fixed_param" and not _ran_fixed_param(head):
        found_warmup = rows("num_warmup" if "num_warmup" in settings else "warmup", thin)
        if found_warmup is None:
            cause = "warm-up was saved, but num_warmup does not say how much"
            raise bad_content(path, settings["save_warmup"].number, cause)
        warmup = found_warmup
    depth = word("max_depth") or word("max_treedepth")
    return Roles(
        names,
        # Without comments it is a table that R or pandas made of Stan's draws.
        complete=bool(head.comments),
        warm_up=WarmUp(warmup, _END_OF_WARM_UP),
        draws=rows("num_samples", thin),
        footer="Elapsed Time",
        max_depth=int(depth) if depth.isdecimal() else None,
    )
