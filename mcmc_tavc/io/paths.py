"""From what the user names to the files that hold the chains."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from mcmc_tavc.core.report import Report
from mcmc_tavc.io.companions import without_companions
from mcmc_tavc.io.formats import coda
from mcmc_tavc.io.source import Options, Source

PathLike = str | os.PathLike[str]

_AFTER_ROOT = re.compile(r"[._]\d+\.txt(?:\.gz)?")


def check_distinct(paths: list[Path]) -> None:
    """Refuse a file that is given twice, whose draws would halve the variance of the mean."""
    seen = set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice, which would count its draws twice.")
        seen.add(path.resolve())


def _matches(path: Path) -> list[Path]:
    """Give the path, what it matches as a pattern, or the chains that have it as their root."""
    if path.exists():
        return [path]
    found = glob.glob(str(path)) or [
        name
        for name in glob.glob(f"{glob.escape(str(path))}[._]*")
        if _AFTER_ROOT.fullmatch(name.removeprefix(str(path)))
    ]
    if not found:
        raise FileNotFoundError(f"{path}: no such file.")
    return [Path(name) for name in sorted(found)]


def sources_of(
    paths: PathLike | Iterable[PathLike], options: Options, report: Report
) -> list[Source]:
    """Give the files of draws, without the companions that were named among them."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    found = [match for path in given for match in _matches(Path(path).expanduser())]
    if not found:
        raise ValueError("No file is given.")
    check_distinct(found)
    sources = [Source(path, options, report) for path in found]
    return coda.chains_among(without_companions(sources))
