"""CmdStan's CSV. The comments above its header give the settings of the run."""

import math
import re

from mcmc_tavc.io.errors import FileContentError, bad_content
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.roles import Roles, WarmUp, is_stan_statistic

_SETTING = re.compile(r"#\s*(?P<key>\w+)\s*=\s*(?P<value>[^\s,;\"]+)")
# Variational inference, Laplace's approximation and Pathfinder write one of these.
_APPROXIMATION_COLUMNS = {"log_p__", "log_g__", "log_q__", "lp_approx__"}
_END_OF_WARM_UP = re.compile(r"Adaptation terminated")
_FOOTER = "Elapsed Time"


class _Settings:
    """The comments of the form ``# key = value``. If a key occurs twice, the first counts."""

    def __init__(self, head: Head) -> None:
        self._path = head.source.path
        self._values: dict[str, str] = {}
        self._lines: dict[str, int] = {}
        for comment in head.comments:
            match = _SETTING.match(comment.text.lstrip('" \t'))
            if match and match["key"] not in self._values:
                self._values[match["key"]] = match["value"]
                self._lines[match["key"]] = comment.number

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def text(self, key: str, default: str = "") -> str:
        return self._values.get(key, default)

    def count(self, key: str) -> int | None:
        if key not in self._values:
            return None
        value = self._values[key]
        if not value.isdecimal():
            raise self.error(key, f"{key} is {value!r}, not a whole number")
        return int(value)

    def rows(self, key: str) -> int | None:
        """Give the rows that a count of iterations leaves after thinning."""
        thin = self.count("thin") or 1
        iterations = self.count(key)
        return None if iterations is None else math.ceil(iterations / thin)

    def error(self, key: str, cause: str) -> FileContentError:
        return bad_content(self._path, self._lines[key], cause)


def describe(head: Head) -> Roles | None:
    """Recognise Stan's output by its settings, or by the column ``lp__``."""
    settings = _Settings(head)
    if "stan_version_major" not in settings and "lp__" not in head.names:
        return None

    method = settings.text("method", "sample")
    if method == "generate_quantities":
        return Roles(head.names, all_known=True, footer=_FOOTER, labels_like_arviz=True)
    if method not in ("sample", "sampling"):
        raise settings.error("method", f"this is Stan's {method} output, not MCMC draws")
    approximation_columns = _APPROXIMATION_COLUMNS.intersection(head.names)
    if approximation_columns:
        column = min(approximation_columns)
        raise head.error(f"the column {column} marks an approximation by Stan, not MCMC draws")

    # The second name of each setting is RStan's.
    max_depth = settings.text("max_depth") or settings.text("max_treedepth")
    return Roles(
        head.names,
        # Without comments on top, it is a table that R or pandas made of Stan's draws.
        all_known=any(line.number < head.header.line.number for line in head.comments),
        warm_up=WarmUp(_saved_warm_up_rows(head, settings), _END_OF_WARM_UP),
        announced_draws=settings.rows("num_samples"),
        footer=_FOOTER,
        labels_like_arviz=True,
        max_depth=int(max_depth) if max_depth.isdecimal() else None,
    )


def _saved_warm_up_rows(head: Head, settings: _Settings) -> int:
    if settings.text("save_warmup").lower() not in ("1", "true"):
        return 0
    if settings.text("algorithm").lower() == "fixed_param" or _has_no_parameters(head):
        return 0
    rows = settings.rows("num_warmup" if "num_warmup" in settings else "warmup")
    if rows is None:
        cause = "warm-up was saved, but num_warmup does not say how much"
        raise settings.error("save_warmup", cause)
    return rows


def _has_no_parameters(head: Head) -> bool:
    """Tell a run that used ``fixed_param``, although CmdStan up to 2.35 says that it used HMC."""
    statistics = [name for name in head.names if is_stan_statistic(name)]
    return statistics == ["lp__", "accept_stat__"] and not head.numbers(0).any()
