"""Small files beside a chain, which give its names or settings."""

import re
from pathlib import Path

from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.limits import MAX_LINE, MIB
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.text import legacy_decoded, read_text

_CHAIN_ENDING = re.compile(r"(?:[._]\d+)?\.txt\Z", re.I)
# What Cobaya, GetDist, MontePython, MrBayes and BEAST leave beside their chains. Some of it is
# a table, which would be read as draws.
_NEVER_DRAWS = re.compile(
    r".*\.(?:paramnames|ranges|ini|yaml|covmat|bestfit(?:\.txt)?|minimum(?:\.txt)?|likestats"
    r"|margestats|inputparams|dill_pickle|py_mcsamples|trees|tre|trprobs|[pltv]stat|ckp~?|nex|xml)",
    re.I,
)
# Users could give their own draws such a name.
_SELDOM_DRAWS = re.compile(r".*\.(?:param|progress|checkpoint|locked|t|mcmc|parts|state|ops)")


def chain_root(source: Source) -> str:
    """Give the ``root`` of a file named ``root_1.txt``, ``root.1.txt`` or ``root.txt``."""
    return _CHAIN_ENDING.sub("", source.name)


def without_companions(sources: list[Source]) -> list[Source]:
    """Leave out, by their names, what a pattern such as ``root*`` matches besides the chains."""
    kept = [source for source in sources if not _NEVER_DRAWS.fullmatch(source.name)]
    if not kept:
        cause = "its name marks a file that goes with chains, not draws; give the chains' files"
        raise bad_content(sources[0].path, None, cause)
    return [source for source in kept if not _SELDOM_DRAWS.fullmatch(source.name)] or kept


def read_small(path: Path, encoding: str | None = None) -> str:
    """Read a companion file whole."""
    text = ""
    for piece in read_text(path, encoding):
        if len(text := text + piece) > MAX_LINE:
            cause = f"it is larger than the limit of {MAX_LINE // MIB} MiB for a companion file"
            raise bad_content(path, None, cause)
    return legacy_decoded(text)
