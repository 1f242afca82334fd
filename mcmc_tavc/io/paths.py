"""From the paths and patterns that the user gives to the files that hold the chains."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from mcmc_tavc.core.report import Report
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.formats import coda
from mcmc_tavc.io.source import Options, Source

PathLike = str | os.PathLike[str]

# Cobaya and GetDist name a run by its root: "root" stands for root.1.txt or root_1.txt, and so on.
_AFTER_ROOT = re.compile(r"[._]\d+\.txt(?:\.gz|\.bz2|\.xz)?")
# The files that Cobaya, GetDist, MontePython, MrBayes and BEAST leave beside their chains. Some
# are tables, which would be read as draws.
_NEVER_DRAWS = re.compile(
    r".*\.(?:paramnames|ranges|ini|yaml|covmat|bestfit(?:\.txt)?|minimum(?:\.txt)?|likestats"
    r"|margestats|inputparams|dill_pickle|py_mcsamples|trees|tre|trprobs|[pltv]stat|ckp~?|nex|xml)",
    re.I,
)
# More such files, but users could also give these names to their own draws.
_SELDOM_DRAWS = re.compile(r".*\.(?:param|progress|checkpoint|locked|t|mcmc|parts|state|ops)")


def find_sources(
    paths: PathLike | Iterable[PathLike], options: Options, report: Report
) -> list[Source]:
    """Give the files of draws, without the companion files that a pattern matches as well."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    found = [match for path in paths for match in _expand(Path(path).expanduser())]
    if not found:
        raise ValueError("No file is given.")
    check_distinct(found)

    sources = [Source(path, options, report) for path in found]
    possible = [source for source in sources if not _NEVER_DRAWS.fullmatch(source.name)]
    if not possible:
        cause = "its name marks a file that goes with chains, not draws; give the chains' files"
        raise bad_content(found[0], None, cause)
    likely = [source for source in possible if not _SELDOM_DRAWS.fullmatch(source.name)]
    return coda.replace_indexes(likely or possible)


def check_distinct(paths: list[Path]) -> None:
    """Refuse a file that is given twice. Its draws would count twice, and shrink the MCSE."""
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice, which would count its draws twice.")
        seen.add(path.resolve())


def _expand(path: Path) -> list[Path]:
    """Give the path itself, or what it matches as a pattern, or the chains whose root it is."""
    if path.exists():
        return [path]
    text = str(path)
    matches = glob.glob(text)
    if not matches:
        same_root = glob.glob(f"{glob.escape(text)}[._]*")
        matches = [name for name in same_root if _AFTER_ROOT.fullmatch(name.removeprefix(text))]
    if not matches:
        raise FileNotFoundError(f"{path}: no such file.")
    return [Path(name) for name in sorted(matches)]
