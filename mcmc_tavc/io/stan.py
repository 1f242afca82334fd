"""What the comments above a CmdStan header say about the rows below it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mcmc_tavc.io.text import Line, bad_content

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*([^\s,;\"]+)")
_APPROXIMATE_COLUMNS = {"log_p__", "log_g__", "log_q__", "lp_approx__"}


@dataclass(frozen=True)
class StanRun:
    """The number of saved warm-up rows, and of the draws that should follow, if known."""

    warmup_rows: int = 0
    draws: int | None = None


def stan_run(
    path: Path, comments: Sequence[Line], header: Line, names: Sequence[str]
) -> StanRun | None:
    """Read the settings, or give None if Stan did not write this file."""
    settings: dict[str, tuple[int, str]] = {}
    for line in comments:
        if match := _SETTING.match(line.text.lstrip('" \t')):
            settings.setdefault(match[1], (line.number, match[2]))
    if "stan_version_major" not in settings and "lp__" not in names:
        return None
    number, method = settings.get("method", (header.number, "sample"))
    if method not in ("sample", "sampling"):
        raise bad_content(path, number, f"this is Stan's {method} output, not MCMC draws")
    if found := _APPROXIMATE_COLUMNS.intersection(names):
        cause = f"the column {min(found)} marks an approximation by Stan, not MCMC draws"
        raise bad_content(path, header.number, cause)

    def rows(key: str, thin: int = 1) -> int | None:
        if key not in settings:
            return None
        number, value = settings[key]
        if not value.isdecimal():
            raise bad_content(path, number, f"{key} is {value!r}, not a whole number")
        return math.ceil(int(value) / thin)

    thin, warmup = rows("thin") or 1, 0
    saved = settings.get("save_warmup", (0, "0"))[1].lower() in ("1", "true")
    if saved and settings.get("algorithm", (0, ""))[1].lower() != "fixed_param":
        found_warmup = rows("num_warmup" if "num_warmup" in settings else "warmup", thin)
        if found_warmup is None:
            cause = "warm-up was saved, but num_warmup does not say how much"
            raise bad_content(path, settings["save_warmup"][0], cause)
        warmup = found_warmup
    return StanRun(warmup, rows("num_samples", thin))
