"""How many draws to drop from the start of every chain."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Literal, Unpack

import numpy as np

from mcmc_tavc.data.draws import Chains
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.series.transient import SHORTEST_CHAIN, transient_length

BurnIn = int | float | Literal["auto"]

TOO_SHORT = f"too few draws to find a burn-in (a chain needs {SHORTEST_CHAIN})"
UNSETTLED = (
    "still drifting near the middle of the run, so dropping half may not be enough; "
    "run the chains for longer"
)


def burn_in(data: Data, **selectors: Unpack[Selectors]) -> int:
    """Find how many draws to drop from the start of every chain.

    A scalar asks for a cut only if its start differs from the second halves of the chains by
    more than chance allows, given the number of scalars. Its cut is at least twice that of the
    marginal standard error rule, MSER-5 (White 1997). The longest cut is returned.

    Parameters
    ----------
    data : InferenceData, DataTree, Dataset, DataArray, dict, array or list of arrays
        The draws, as in `mcse`. Weighted draws are judged and counted as the rows they are.
    **selectors : dict
        As in `mcse`.

    Returns
    -------
    int
        0 if the run looks stationary, and never more than half of the shortest chain.

    Warns
    -----
    TAVCWarning
        If the transient may last beyond that half, or no chain has the 64 draws needed to tell.

    Examples
    --------
    >>> draws = np.random.default_rng(0).normal(size=(4, 1000))
    >>> mt.burn_in(draws)
    0
    >>> 100 < mt.burn_in(draws + 10 * np.exp(-np.arange(1000) / 30)) < 300
    True
    """
    draws = select_draws(data, selectors, keep_lazy=True, weighted=True)
    scalars = sum(variable.layout.size for variable in draws.variables)

    def compute(chains: Chains) -> Columns:
        lengths, unsettled = transient_length(chains, scalars)
        return {
            "length": lengths.astype(np.float64),
            "unsettled": unsettled,
            "too_short": np.full(len(lengths), max(map(len, chains)) < SHORTEST_CHAIN),
            "faults": np.zeros(len(lengths), np.int8),
        }

    results, report = evaluate(draws, Statistic(compute))
    for variable, columns in zip(draws.variables, results, strict=True):
        report.remark(variable.layout, TOO_SHORT, columns["too_short"])
        report.remark(variable.layout, UNSETTLED, columns["unsettled"])
    report.warn()
    return int(max(np.nanmax(columns["length"], initial=0) for columns in results))


def checked_burn_in(value: object) -> BurnIn:
    """Read a count, a share or "auto", also from text such as "500", "0.1" or "10%"."""
    number = 0 if value is None else value
    if isinstance(value, str):
        text = value.strip().lower()
        if text == "auto":
            return "auto"
        try:
            number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            number = None
        else:
            number = int(text) if text.isdecimal() else number
    if isinstance(number, Integral) and not isinstance(number, bool) and int(number) >= 0:
        return int(number)
    if isinstance(number, Real) and not isinstance(number, bool) and 0 <= float(number) < 1:
        return float(number)
    raise ValueError(
        "burn_in must be a whole number of draws, a share below 1 such as 0.1, or 'auto', "
        f"not {value!r}."
    )


def burn_in_lengths(value: object, lengths: Sequence[int], data: Data | None = None) -> list[int]:
    """Give the rows to drop from chains of these lengths. Only "auto" needs their ``data``."""
    asked = checked_burn_in(value)
    if asked == "auto":
        if data is None:
            raise ValueError("burn_in='auto' needs the draws.")
        found = burn_in(data)
        return [min(found, length) for length in lengths]
    if isinstance(asked, float):
        # Rounding first keeps 0.29 of 100 rows from becoming 28.
        return [math.floor(round(asked * length, 6)) for length in lengths]
    if asked and asked >= min(filter(None, lengths), default=0):
        raise ValueError(
            f"burn_in={asked} leaves nothing of a chain of {min(filter(None, lengths), default=0)} "
            "rows. It counts rows, not the sampler's steps; a share such as 0.1 also works."
        )
    return [min(asked, length) for length in lengths]
