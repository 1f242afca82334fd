"""Matching separate DataArrays by the names of their dimensions and by their labels."""

from collections.abc import Hashable, Mapping

import pandas as pd
import xarray as xr

from mcmc_tavc.core.text import listing


def aligned(arrays: Mapping[str, xr.DataArray], free: set[Hashable]) -> list[xr.DataArray]:
    """Put labels in the order of the first array that has them; ``free`` dimensions may differ.

    The keys say what each array is, for messages. xarray's own alignment would fill foreign
    labels in with NaN.
    """
    # For each dimension, the first array that has labels for it, and those labels.
    first: dict[Hashable, tuple[str, pd.Index]] = {}
    results = []
    for what, array in arrays.items():
        for dim in array.dims:
            if dim in free or dim not in array.indexes:
                continue
            labels = array.indexes[dim]
            owner, expected = first.setdefault(dim, (what, labels))
            if labels.equals(expected):
                continue
            differing = [*labels.difference(expected), *expected.difference(labels)]
            if differing:
                raise ValueError(
                    f"The labels of {dim!r} differ between {owner} and {what}: "
                    f"only one of them has {listing(differing)}."
                )
            if not (labels.is_unique and expected.is_unique):
                raise ValueError(
                    f"The labels of {dim!r} repeat, so {what} cannot be matched to {owner}."
                )
            array = array.isel({dim: labels.get_indexer(expected)})
        results.append(array)
    return results
