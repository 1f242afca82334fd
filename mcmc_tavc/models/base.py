"""What the models and their estimators share.

Throughout `models`, "free values" are the unconstrained numbers over which an optimiser searches.
A model maps them to its "shapes", which are all its parameters but the scale sigma.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.checks import check_choice, check_count
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import pair_counts

Params = Mapping[str, Any]
Flags = NDArray[np.bool_]
Seed = int | np.random.Generator | None
Size = int | tuple[int, ...]

# Parameters that lie in (-1, 1) are fitted as the tanh of a free value, up to this one.
FREE_BOUND = float(np.arctanh(0.999))


@dataclass(frozen=True)
class Fits:
    """Estimates for a row of scalars: ``params`` and ``se`` are (scalar, parameter)."""

    params: Floats
    se: Floats
    converged: Flags
    at_bound: Flags


def parameter_values(params: Params, names: Collection[str]) -> Floats:
    """Put parameters in order. Only ``sigma`` may be left out, and is then 1."""
    if not isinstance(params, Mapping):
        raise TypeError(f"params must be a dict with the keys {', '.join(names)}.")
    for name in params:
        check_choice("parameter", name, names)
    given = {"sigma": 1.0, **params}
    missing = [name for name in names if name not in given]
    if missing:
        raise ValueError(f"params lacks {', '.join(missing)}.")
    values = np.array([float(given[name]) for name in names])
    if not np.isfinite(values).all() or float(given["sigma"]) <= 0:
        raise ValueError(f"Parameters must be finite, and sigma positive, not {dict(params)}.")
    return values


def simulation_shape(size: Size) -> tuple[int, ...]:
    """Check the shape of a simulation, whose last axis is time."""
    sizes: Any = size if np.ndim(size) else [size]
    return tuple(check_count("Each size", n, 1) for n in sizes)


def variance_of_mean(gamma: Floats, lengths: list[int]) -> Floats:
    """Give the exact variance of the mean of independent chains, from gamma (..., lag).

    It is the sum of gamma(|s - t|) over all ordered pairs of draws within a chain, over N².
    """
    lags = np.arange(max(lengths))
    ordered_pairs = pair_counts(lengths, lags) * np.where(lags > 0, 2, 1)
    return np.asarray(gamma[..., : len(lags)] @ ordered_pairs / sum(lengths) ** 2)
