"""A verdict's advice is written for Python. Here it becomes what a user of the command can type."""

import re

_WATCH_WITH_AUTO = "Watch again with --burn-in auto."
# Each pattern, and what takes its place.
_REPLACEMENTS = {
    r"mt\.diagnose\b": "mcmc-tavc diagnose",
    r"\bmax_divergent=": "--max-divergent ",
    r"\bkeep=(?=\d)": "--keep ",
    r"\blarger keep\b": "larger --keep",
    r"Drop the first [\d,]+ draws of every chain, with idata.*?--burn-in auto\.": _WATCH_WITH_AUTO,
    r"Start again, and give the monitor only the draws after burn-in\.": _WATCH_WITH_AUTO,
    r"Drop at least the first [\d,]+ draws of every chain": "Watch again with --burn-in auto",
}


def for_the_command(message: str, sampler: str = "", burn_in_is_auto: bool = False) -> str:
    """Name the command's options in a message, and the sampler's own settings."""
    for pattern, replacement in _REPLACEMENTS.items():
        message = re.sub(pattern, replacement, message)
    if burn_in_is_auto:
        message = message.replace("--burn-in auto", "a larger --burn-in than auto has chosen")
    if sampler == "cmdstan":
        message = re.sub(r"\btarget_accept\b( \(adapt_delta in Stan\))?", "adapt_delta", message)
    return message
