"""Small files beside a chain, which give its names or settings."""

import re
from pathlib import Path

from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.limits import MAX_LINE, MIB
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.text import legacy_decoded, read_text

_CHAIN_ENDING = re.compile(r"(?:[._]\d+)?\.txt\Z")
# What Cobaya, GetDist, MontePython, MrBayes and BEAST leave beside their chains.
_NOT_A_CHAIN = re.compile(
    r".*\.(?:paramnames|ranges|ini|param|yaml|covmat|progress|checkpoint|bestfit|locked"
    r"|dill_pickle|py_mcsamples|t|trees|mcmc|pstat|lstat|ckp~?|nex|xml|state|ops)"
)


def chain_root(source: Source) -> str:
    """Give the ``root`` of a file named ``root_1.txt``, ``root.1.txt`` or ``root.txt``."""
    return _CHAIN_ENDING.sub("", source.name)


def is_companion(source: Source) -> bool:
    """Tell by its name a file that a pattern such as ``root*`` matches besides the chains."""
    return bool(_NOT_A_CHAIN.fullmatch(source.name))


def read_small(path: Path, encoding: str | None = None) -> str:
    """Read a companion file whole."""
    text = ""
    for piece in read_text(path, encoding):
        if len(text := text + piece) > MAX_LINE:
            cause = f"it is larger than the limit of {MAX_LINE // MIB} MiB for a companion file"
            raise bad_content(path, None, cause)
    return legacy_decoded(text)
