"""The chains of Cobaya, GetDist, CosmoMC and MontePython.

Each row has a weight, minus the log posterior, and the parameters. A rejected move has no row of
its own: it adds 1 to the weight of the row before it. The files of one run share the start of
their names, the *root*, as in ``root.1.txt`` and ``root.paramnames``.
"""

import math
import re
from pathlib import Path

from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.table.roles import NO_BURN_IN, DefaultBurnIn, Roles, WarmUp
from mcmc_tavc.io.text.lines import is_comment, read_companion

_FIRST_COLUMNS = ["weight", "minuslogpost"]
# What follows the root in root_1.txt, root.1.txt and root.txt.
_AFTER_ROOT = re.compile(r"(?:[._]\d+)?\.txt\Z", re.I)
_COBAYA_STATISTIC = re.compile(r"minuslogpost|(?:minuslogprior|chi2)(?:__.+)?")
_COBAYA_TEMPERATURE = re.compile(r"^ +temperature: *([-+.\de]+) *$", re.M)
_GETDIST_PROPERTY = re.compile(r"^\s*(\w+)\s*=\s*(\S+)", re.M)
# MontePython writes a comment each time that it updates the proposal, and at no other time.
_MONTEPYTHON_UPDATE = re.compile("#")


def describe_cobaya(head: Head) -> Roles | None:
    """Recognise a chain by the names of its first two columns."""
    if head.names[:2] != _FIRST_COLUMNS:
        return None
    source = head.source
    root = _root(source)
    settings = source.find_companion(f"{root}.updated.yaml")
    if settings is not None:
        temperature = _COBAYA_TEMPERATURE.search(read_companion(settings))
        if temperature:
            _note_temperature(source, temperature[1])
    statistics = frozenset(
        column for column, name in enumerate(head.names) if _COBAYA_STATISTIC.fullmatch(name)
    )
    burn_in = _default_burn_in(source, root)
    return Roles(head.names, weight=0, sampler=statistics, all_known=True, burn_in=burn_in)


def describe_getdist(head: Head) -> Roles | None:
    """Recognise a chain of GetDist or CosmoMC by the ``.paramnames`` file beside it."""
    if not _lacks_names(head):
        return None
    source = head.source
    for root in (source.name.removesuffix(".txt"), _root(source)):
        paramnames = source.find_companion(f"{root}.paramnames")
        if paramnames is not None:
            names = _read_names(head, paramnames)
            burn_in = _default_burn_in(source, root)
            return Roles(names, weight=0, sampler=frozenset([1]), all_known=True, burn_in=burn_in)
    return None


def describe_montepython(head: Head) -> Roles | None:
    """Recognise a chain by its name, such as ``2024-01-31_5000__1.txt``, and its ``.paramnames``.

    The rows before the last update of the proposal are not a Markov chain. MontePython's own
    analysis leaves them out, and so they count as warm-up here.
    """
    source = head.source
    root = _root(source)
    if not _lacks_names(head) or not root.endswith("_"):
        return None
    paramnames = source.find_companion(f"{root}.paramnames")
    if paramnames is None:
        # A folder holds one model, and its later runs may use the names of the first.
        candidates = sorted(source.path.parent.glob("*_.paramnames"))
        if len({read_companion(path) for path in candidates}) != 1:
            return None
        paramnames = candidates[0]
    names = _read_names(head, paramnames)
    warm_up = WarmUp(end_marker=_MONTEPYTHON_UPDATE, marker_repeats=True)
    return Roles(names, weight=0, sampler=frozenset([1]), all_known=True, warm_up=warm_up)


def _root(source: Source) -> str:
    return _AFTER_ROOT.sub("", source.name)


def _lacks_names(head: Head) -> bool:
    """Tell a table whose first line is numbers. A comment above it may only seem to be a header."""
    return not head.has_header or is_comment(head.header.line.text)


def _read_names(head: Head, paramnames: Path) -> list[str]:
    """Name all columns of a chain. Each line of ``paramnames`` starts with a parameter's name."""
    names = list(_FIRST_COLUMNS)
    for line in read_companion(paramnames, head.source.options.encoding).splitlines():
        words = line.split()
        if words and not words[0].startswith("#"):
            name = words[0].rstrip("*")  # A star marks a derived parameter.
            names.append(head.source.decode_names(name))

    width = len([name for name in head.names if name])
    if len(names) != width:
        raise head.error(
            f"it has {width} columns, but {paramnames.name} names {len(names) - 2} parameters. "
            f"With the weight and the log posterior, there should be {len(names)} columns"
        )
    if len(set(names)) < len(names):
        raise bad_content(paramnames, None, "it repeats a name")
    empty_last = head.names[width:]
    return names + empty_last


def _default_burn_in(source: Source, root: str) -> DefaultBurnIn:
    """Read ``ignore_rows``, a share or a count, from GetDist's file of properties."""
    path = source.find_companion(f"{root}.properties.ini")
    if path is None:
        return NO_BURN_IN
    properties = dict(_GETDIST_PROPERTY.findall(read_companion(path)))
    _note_temperature(source, properties.get("temperature", "1"))
    if properties.get("burn_removed", "F").upper().startswith("T"):
        return NO_BURN_IN

    text = properties.get("ignore_rows", "0")
    try:
        amount = float(text)
    except ValueError:
        amount = math.nan
    if not 0 <= amount < math.inf:
        raise bad_content(path, None, f"ignore_rows is {text!r}, not a share or a count")
    return DefaultBurnIn(amount if amount < 1 else int(amount), f"as {path.name} says")


def _note_temperature(source: Source, temperature: str) -> None:
    """Warn if the chain was tempered, which its rows do not show."""
    try:
        is_tempered = float(temperature) != 1
    except ValueError:
        return
    if is_tempered:
        source.note(
            f"it was sampled at temperature {temperature}, so the results are those of the "
            "tempered distribution, not of the posterior"
        )
