"""From the paths, patterns and objects that the user gives to the sources of the chains."""

import glob
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mcmc_tavc.core.report import Report
from mcmc_tavc.data.inputs import CMDSTANPY_FIT, PATH, kind_to_read
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.formats import coda, fits
from mcmc_tavc.io.source import Options, Source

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


def find_sources(given: Any, options: Options, report: Report) -> list[Source]:
    """Give a source for each file or object. ``given`` is one of them, or several."""
    # The keys of a dict or a Dataset are strings too, but they are no paths.
    is_collection = isinstance(given, Iterable) and not isinstance(given, Mapping)
    is_several = is_collection and kind_to_read(given) is None
    paths = []
    objects = []
    for item in given if is_several else [given]:
        is_fit = kind_to_read(item) == CMDSTANPY_FIT
        for part in fits.cmdstanpy_contents(item) if is_fit else [item]:
            kind = kind_to_read(part)
            if kind is None:
                raise TypeError(
                    "read_draws takes paths, a DataFrame, a CmdStanPy fit, a NumPyro MCMC or an "
                    f"emcee sampler, not a {type(part).__name__}. Arrays, dicts and ArviZ's "
                    "results need no reading: pass them straight to mt.summary or any function."
                )
            if kind == PATH:
                paths += _expand(Path(part).expanduser())
            else:
                objects.append(Source(Path(f"the {kind}"), options, report, in_memory=part))

    if not paths and not objects:
        raise ValueError("No file is given.")
    if len({id(source.in_memory) for source in objects}) < len(objects):
        raise ValueError("The same draws are given twice, which would count them twice.")
    files = _files_of_draws(paths, options, report) if paths else []
    return files + objects


def _files_of_draws(found: list[Path], options: Options, report: Report) -> list[Source]:
    """Leave out the companion files that a pattern matches as well."""
    check_distinct(found)

    sources = [Source(path, options, report) for path in found]
    possible = [source for source in sources if not _NEVER_DRAWS.fullmatch(source.name)]
    if not possible:
        cause = (
            "its name shows that it is a companion file, which holds no draws; give the chains' "
            "files"
        )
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
