"""Burn-in: how many rows to drop from the start of each chain, and dropping them.

`rows_to_drop` and `describe_default` serve both whole files and growing ones.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from mcmc_tavc.core.report import Report
from mcmc_tavc.data.padding import CHAIN_LENGTHS, unpadded_length
from mcmc_tavc.data.weights import NESTED_SAMPLING
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.source import statistic_names
from mcmc_tavc.io.table.roles import DefaultBurnIn
from mcmc_tavc.stats.burn_in import BurnIn, burn_in, burn_in_lengths

# The attribute that gives the rows dropped from each chain, if any were.
BURN_IN = "burn_in"


def chosen_burn_in(asked: BurnIn | None, default: DefaultBurnIn) -> BurnIn:
    """Give what the user asked for, or else what the chain's program would drop."""
    return default.amount if asked is None else asked


def rows_to_drop(
    asked: BurnIn | None,
    defaults: Sequence[DefaultBurnIn],
    lengths: Sequence[int],
    find_transient: Callable[[], int],
) -> list[int]:
    """Give the rows to drop from each chain. This may be more than a chain has so far.

    Parameters
    ----------
    asked
        A count, a share or "auto". None stands for the defaults.
    defaults, lengths
        For each chain, what its program would drop, and its number of rows.
    find_transient
        Finds the burn-in from the draws. It is called only for "auto".
    """
    if asked == "auto":
        return [find_transient()] * len(lengths)
    cuts = []
    for default, length in zip(defaults, lengths, strict=True):
        amount = chosen_burn_in(asked, default)
        assert amount != "auto"
        cuts += [amount] if isinstance(amount, int) else burn_in_lengths(amount, [length])
    return cuts


def describe_counts(counts: Sequence[int]) -> str:
    """Say how many rows of each chain, as in "100 rows" or "90 to 100 rows"."""
    if min(counts) == max(counts):
        return f"{max(counts):,} rows"
    return f"{min(counts):,} to {max(counts):,} rows"


def describe_default(default: DefaultBurnIn, cuts: Sequence[int] = ()) -> str:
    """Say what is dropped by default, and how to change it. ``cuts`` are the rows, if known."""
    if isinstance(default.amount, int):
        amount = describe_counts([default.amount])
    else:
        amount = f"{100 * default.amount:g}%"
        if cuts:
            amount += f" ({describe_counts(cuts)})"
    return (
        f"the first {amount} of each chain as burn-in, {default.reason}. To choose it yourself, "
        "pass burn_in (--burn-in): a count, a share, 'auto', or 0 for none."
    )


def drop_burn_in(
    dataset: xr.Dataset,
    lengths: Sequence[int],
    asked: BurnIn | None,
    paths: Sequence[Path],
    defaults: Sequence[DefaultBurnIn],
    report: Report,
) -> xr.Dataset:
    """Drop the burn-in of chains that are complete. The dataset's arrays may be overwritten.

    ``lengths``, ``paths`` and ``defaults`` have an entry for each chain.
    """
    if any(NESTED_SAMPLING in variable.attrs for variable in dataset.variables.values()):
        if not asked or asked == "auto":
            return dataset
        report.note(
            "Nested sampling has no burn-in, so the rows that burn_in drops are part of the "
            "posterior mass. Leave out burn_in."
        )
    if isinstance(asked, int):
        burn_in_lengths(asked, lengths)  # This refuses a count that leaves nothing of a chain.
    parameters = dataset.drop_vars(statistic_names(dataset))
    wanted = rows_to_drop(asked, defaults, lengths, lambda: burn_in(parameters))
    cuts = [min(cut, length) for cut, length in zip(wanted, lengths, strict=True)]

    if asked is None:
        cuts_by_default = defaultdict(list)
        for path, default, cut, length in zip(paths, defaults, cuts, lengths, strict=True):
            if default.amount >= length > 0:
                cause = f"a burn-in of {default.amount:,} rows, {default.reason}, leaves nothing"
                raise bad_content(path, None, f"{cause}; pass a smaller burn_in")
            cuts_by_default[default].append(cut)
        for default, own_cuts in cuts_by_default.items():
            if any(own_cuts):
                report.note(f"Dropped {describe_default(default, own_cuts)}")
    return _drop_rows(dataset, lengths, cuts) if any(cuts) else dataset


def chain_lengths(dataset: xr.Dataset) -> list[int]:
    """Give each chain's length without its padding."""
    if CHAIN_LENGTHS in dataset.attrs:
        return [int(length) for length in np.ravel(dataset.attrs[CHAIN_LENGTHS])]

    # A chain ends at the last draw for which any variable has a value.
    full_length = dataset.sizes["draw"]
    lengths = [0] * dataset.sizes["chain"]
    for variable in dataset.data_vars.values():
        if all(length == full_length for length in lengths):
            break
        if variable.dims[:2] != ("chain", "draw"):
            continue
        can_be_padded = variable.dtype.kind == "f" and variable.size > 0
        for chain, values in enumerate(variable.data):
            own_length = unpadded_length(values) if can_be_padded else full_length
            lengths[chain] = max(lengths[chain], own_length)
    return lengths


def _drop_rows(dataset: xr.Dataset, lengths: Sequence[int], cuts: Sequence[int]) -> xr.Dataset:
    new_lengths = [length - cut for length, cut in zip(lengths, cuts, strict=True)]
    if len(set(cuts)) == 1:
        dataset = dataset.isel(draw=slice(cuts[0], None))
    else:
        # Each chain moves to the front by its own cut, in place.
        dataset = dataset.compute()
        for variable in dataset.variables.values():
            if variable.dims[:2] != ("chain", "draw"):
                continue
            values = np.require(variable.values, requirements="W")
            for chain, cut, new_length in zip(values, cuts, new_lengths, strict=True):
                chain[:new_length] = chain[cut : cut + new_length]
                if values.dtype.kind == "f":
                    chain[new_length:] = np.nan
            variable.values = values
        dataset = dataset.isel(draw=slice(max(new_lengths)))

    attrs = {**dataset.attrs, BURN_IN: list(cuts)}
    had_lengths = attrs.pop(CHAIN_LENGTHS, None) is not None
    if had_lengths and len(set(new_lengths)) > 1:
        attrs[CHAIN_LENGTHS] = new_lengths
    dataset.attrs = attrs
    return dataset
