"""ArviZ's rules for choosing variables by name."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict

from mcmc_tavc.core.checks import check_choice, unknown
from mcmc_tavc.core.text import listing

Names = Hashable | Iterable[Hashable] | None


class Selectors(TypedDict, total=False):
    """The keywords, from ArviZ 1, that choose draws in every function of stored draws."""

    group: str
    var_names: Names
    filter_vars: Literal["like", "regex"] | None
    coords: Mapping[Any, Any] | None
    sample_dims: Hashable | Sequence[Hashable] | None
    chain_axis: int | None
    draw_axis: int


def as_list(names: Names) -> list[Hashable]:
    """Read one name, or several, as a list."""
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def sample_dims_of(selectors: Selectors) -> tuple[Hashable, Hashable]:
    """Give the names of the chain dimension, which may be None, and of the draw dimension."""
    given = selectors.get("sample_dims")
    dims = ["chain", "draw"] if given is None else as_list(given)
    if len(dims) == 1:
        return None, dims[0]
    if len(dims) != 2 or dims[0] == dims[1]:
        raise ValueError(f"sample_dims must name the draw, or the chain and draw, not {dims}.")
    first, second = dims
    # The chain comes first, unless the usual names show the opposite.
    if first == "draw" or second == "chain":
        return second, first
    return first, second


def with_all_scalars(selectors: Selectors) -> Selectors:
    """Keep the choice of chains and draws, and drop that of variables and their labels."""
    wider = selectors.copy()
    wider.pop("var_names", None)
    wider.pop("filter_vars", None)
    coords = wider.pop("coords", None) or {}
    of_samples = {dim: coords[dim] for dim in sample_dims_of(selectors) if dim in coords}
    if of_samples:
        wider["coords"] = of_samples
    return wider


def _matches(pattern: Hashable, names: Collection[Hashable], how: str | None) -> list[Hashable]:
    if how == "like":
        return [name for name in names if str(pattern) in str(name)]
    if how == "regex":
        try:
            return [name for name in names if re.search(str(pattern), str(name))]
        except re.error as error:
            raise ValueError(f"{pattern!r} is not a regular expression: {error}.") from None
    return [pattern] if pattern in names else []


def choose_variables(
    usable: Sequence[Hashable],
    unusable: Mapping[Hashable, str],
    var_names: Names,
    filter_vars: str | None = None,
) -> list[Hashable]:
    """Apply ``var_names``. ``unusable`` gives the reason why each other variable is skipped."""
    check_choice("filter_vars", filter_vars, [None, "like", "regex"])
    all_names = dict.fromkeys([*usable, *unusable])
    patterns = [] if var_names is None else as_list(var_names)
    wanted: list[Hashable] = []
    excluded: set[Hashable] = set()
    for pattern in patterns:
        # A tilde negates, unless a variable's own name starts with it.
        negated = isinstance(pattern, str) and pattern.startswith("~") and pattern not in all_names
        if negated:
            pattern = str(pattern)[1:]
        found = _matches(pattern, all_names, filter_vars)
        may_match_nothing = negated and filter_vars is not None
        if not found and not may_match_nothing:
            raise unknown("variable", pattern, usable)
        if negated:
            excluded.update(found or [pattern])
        elif filter_vars is None and pattern in unusable:
            raise ValueError(f"Variable {pattern!r} cannot be analysed: {unusable[pattern]}.")
        else:
            wanted += found
    if var_names is None or excluded:
        # As in ArviZ, one negation makes the list mean "everything except".
        wanted = [name for name in usable if name not in excluded]

    chosen = [name for name in dict.fromkeys(wanted) if name not in unusable]
    if chosen:
        return chosen
    reasons = "".join(f" {name!r}: {why}." for name, why in list(unusable.items())[:3])
    if usable:
        raise ValueError(f"No variable to analyse is selected from {listing(usable)}.{reasons}")
    raise ValueError(f"No variable to analyse was found.{reasons}")
