"""Dropping the burn-in of chains that have been read."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from mcmc_tavc.core.report import Report
from mcmc_tavc.data.padding import CHAIN_LENGTHS, unpadded_length
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.roles import DefaultBurnIn
from mcmc_tavc.stats.burn_in import burn_in_lengths

# The attribute that gives the rows dropped from each chain, if any were.
BURN_IN = "burn_in"


def chain_lengths(dataset: xr.Dataset) -> list[int]:
    """Give each chain's length without its padding."""
    if CHAIN_LENGTHS in dataset.attrs:
        return [int(length) for length in np.ravel(dataset.attrs[CHAIN_LENGTHS])]
    full = dataset.sizes["draw"]
    lengths = [0] * dataset.sizes["chain"]
    for variable in dataset.data_vars.values():
        if min(lengths, default=full) < full and variable.dims[:2] == ("chain", "draw"):
            own = [full] * len(lengths)
            if variable.dtype.kind == "f" and variable.size:
                own = list(map(unpadded_length, variable.data))
            lengths = list(map(max, lengths, own))
    return lengths


def describe_counts(counts: Sequence[int]) -> str:
    """Say how many rows of each chain, in a few words."""
    least, most = min(counts), max(counts)
    return f"{most:,} rows" if least == most else f"{least:,} to {most:,} rows"


def default_cuts(
    chains: Sequence[tuple[Path, DefaultBurnIn]], lengths: Sequence[int], report: Report
) -> list[int]:
    """Give what each chain's own program would drop, and say so."""
    cuts, by_default = [], dict[DefaultBurnIn, list[int]]()
    for (path, default), length in zip(chains, lengths, strict=True):
        if default.amount >= length > 0:
            cause = f"a burn-in of {default.amount:,} rows, {default.reason}, leaves nothing"
            raise bad_content(path, None, f"{cause}; pass burn_in")
        cuts += burn_in_lengths(default.amount, [length]) if length else [0]
        by_default.setdefault(default, []).append(cuts[-1])
    for (amount, reason), counts in by_default.items():
        if any(counts):
            rows = describe_counts(counts)
            what = f"{100 * amount:g}% ({rows})" if isinstance(amount, float) else rows
            report.note(
                f"Dropped the first {what} of each chain as burn-in, {reason}. To choose it "
                "yourself, pass burn_in (--burn-in): a count, a share, 'auto', or 0 for none."
            )
    return cuts


def without_burn_in(dataset: xr.Dataset, lengths: Sequence[int], cuts: Sequence[int]) -> xr.Dataset:
    """Drop rows from the start of each chain. The dataset's own arrays may be overwritten."""
    if not any(cuts):
        return dataset
    left = [length - cut for length, cut in zip(lengths, cuts, strict=True)]
    if len(set(cuts)) == 1:
        dataset = dataset.isel(draw=slice(cuts[0], None))
    else:
        dataset = dataset.compute()
        for variable in dataset.variables.values():
            if variable.dims[:2] == ("chain", "draw"):
                values = np.require(variable.values, requirements="W")
                for chain, cut, kept in zip(values, cuts, left, strict=True):
                    chain[:kept] = chain[cut : cut + kept]
                    if values.dtype.kind == "f":
                        chain[kept:] = np.nan
                variable.values = values
        dataset = dataset.isel(draw=slice(max(left)))
    dataset.attrs = {**dataset.attrs, BURN_IN: list(cuts)}
    if dataset.attrs.pop(CHAIN_LENGTHS, None) is not None and len(set(left)) > 1:
        dataset.attrs[CHAIN_LENGTHS] = left
    return dataset
