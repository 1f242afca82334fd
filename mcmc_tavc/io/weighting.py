"""Turning a column or variable of weights into the weights that a Dataset carries."""

from pathlib import Path

import numpy as np
import xarray as xr

from mcmc_tavc.core.text import listing
from mcmc_tavc.data.weights import (
    DESCRIPTIONS,
    LOG_WEIGHTS,
    REPEATS,
    with_log_weights,
    with_repeats,
)
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.naming import names_log_weights
from mcmc_tavc.io.source import ColumnChoice


def with_chosen_weights(path: Path, dataset: xr.Dataset, choice: ColumnChoice) -> xr.Dataset:
    """Rename the chosen variable of a file of arrays, as a table's reader renames its column."""
    own = [kind for kind in DESCRIPTIONS if kind in dataset.variables]
    if choice is None or choice in own:
        return dataset
    if choice is False:
        return dataset.drop_vars(own)
    if own:
        raise bad_content(path, None, f"it has weights of its own, so {choice!r} cannot be them")
    if choice not in dataset.variables or dataset[choice].dims != ("chain", "draw"):
        scalars = listing(n for n, v in dataset.data_vars.items() if v.dims == ("chain", "draw"))
        raise bad_content(path, None, f"weights is {choice!r}, but the scalars are {scalars}")
    return dataset.rename_vars({choice: LOG_WEIGHTS if names_log_weights(choice) else REPEATS})


def weights_attached(path: Path, dataset: xr.Dataset) -> xr.Dataset:
    """Make weights of the variable named for them: repeat counts if all are whole numbers."""
    kind = next((kind for kind in DESCRIPTIONS if kind in dataset.data_vars), None)
    if kind is None:
        return dataset
    weights, dataset = dataset[kind].values.astype(np.float64, copy=False), dataset.drop_vars(kind)
    try:
        if kind == LOG_WEIGHTS:
            return with_log_weights(dataset, weights)
        if (weights < 0).any() or np.array_equal(weights, np.round(weights), equal_nan=True):
            return with_repeats(dataset, weights)
        with np.errstate(divide="ignore"):
            return with_log_weights(dataset, np.log(weights))
    except ValueError as error:
        raise bad_content(path, None, str(error).rstrip(".")) from None
