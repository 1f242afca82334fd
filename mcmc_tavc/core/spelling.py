"""Telling a user which keyword they probably meant."""

from collections.abc import Collection
from difflib import get_close_matches

# Two names are near each other if difflib's measure of their likeness is at least this.
LEAST_LIKENESS = 0.8
# Users put these before or after the name of a target, as in ``min_ess``.
QUALIFIERS = ("min", "max", "target", "threshold")
# What other libraries call some of our keywords.
OTHER_NAMES = {
    "neff": "ess",
    "essbulk": "ess",
    "esstail": "ess",
    "bulkess": "ess",
    "psrf": "rhat",
    "timeout": "max_time",
    "timelimit": "max_time",
    "rule": "stop",
}


def meant_keyword(given: str, keywords: Collection[str]) -> str | None:
    """Give the keyword that ``given`` is a near miss of, if there is one."""
    by_letters = {keyword.replace("_", ""): keyword for keyword in keywords}
    words = given.lower().split("_")
    letters = "".join(words)
    unqualified = "".join(word for word in words if word not in QUALIFIERS)
    for spelling in (letters, unqualified):
        meant = by_letters.get(spelling, OTHER_NAMES.get(spelling))
        if meant in keywords:
            return meant
    near = get_close_matches(letters, by_letters, 1, LEAST_LIKENESS)
    return by_letters[near[0]] if near else None


def unexpected_keyword(function: str, given: str, keywords: Collection[str]) -> TypeError:
    """Make the error for a keyword that a function does not take, with the right spelling."""
    meant = meant_keyword(given, keywords)
    hint = "" if meant is None else f" Did you mean {meant}=?"
    return TypeError(f"{function}() got an unexpected keyword argument {given!r}.{hint}")
