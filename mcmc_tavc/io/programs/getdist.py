"""The chains of GetDist and CosmoMC: weight, minus log posterior and parameters, unnamed."""

import contextlib
import math
import re
from pathlib import Path

from mcmc_tavc.io.companions import chain_root, read_small
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.head import Head
from mcmc_tavc.io.roles import DefaultBurnIn, Roles
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.text import is_comment

_PROPERTY = re.compile(r"^\s*(\w+)\s*=\s*(\S+)", re.M)


def note_temperature(source: Source, temperature: str) -> None:
    """Say if the chain was run hot, which its rows do not show."""
    with contextlib.suppress(ValueError):
        if float(temperature) != 1:
            source.note(
                f"it was sampled at temperature {temperature}, so the results are those of the "
                "tempered distribution, not of the posterior"
            )


def default_burn_in(source: Source, root: str) -> DefaultBurnIn:
    """Read ``ignore_rows``, a share or a count, from the chain's properties."""
    path = source.beside(f"{root}.properties.ini")
    if path is None:
        return DefaultBurnIn()
    properties = dict(_PROPERTY.findall(read_small(path)))
    note_temperature(source, properties.get("temperature", "1"))
    if properties.get("burn_removed", "F").upper().startswith("T"):
        return DefaultBurnIn()
    text = properties.get("ignore_rows", "0")
    try:
        amount = float(text)
    except ValueError:
        amount = math.nan
    if not 0 <= amount < math.inf:
        raise bad_content(path, None, f"ignore_rows is {text!r}, not a share or a count")
    return DefaultBurnIn(amount if amount < 1 else int(amount), f"as {path.name} says")


def lacks_names(head: Head) -> bool:
    """Tell a table whose first line is numbers. A comment above it may only seem a header."""
    return not head.has_header or is_comment(head.header.line.text)


def named_by(head: Head, paramnames: Path) -> list[str]:
    """Name a chain's columns. A star marks a derived parameter, and is no part of its name."""
    lines = [line.split() for line in read_small(paramnames).splitlines()]
    names = [name.rstrip("*") for name, *_ in filter(None, lines) if not name.startswith("#")]
    found = sum(map(bool, head.names))
    if len(names) + 2 != found:
        raise head.error(
            f"it has {found} columns, but {paramnames.name} names {len(names)} parameters, "
            "which with the weight and the log posterior do not make that many"
        )
    names = ["weight", "minuslogpost", *names]
    if len(set(names)) < len(names):
        raise bad_content(paramnames, None, "it repeats a name")
    return names + head.names[found:]


def describe(head: Head) -> Roles | None:
    """Tell a chain by the ``.paramnames`` file beside it."""
    if not lacks_names(head):
        return None
    source = head.source
    for root in (source.name.removesuffix(".txt"), chain_root(source)):
        if paramnames := source.beside(f"{root}.paramnames"):
            return Roles(
                named_by(head, paramnames),
                weight=0,
                sampler=frozenset([1]),
                complete=True,
                burn_in=default_burn_in(source, root),
            )
    return None
