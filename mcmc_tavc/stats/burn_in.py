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
STILL_DRIFTING = (
    "still drifting near the middle of the run, so dropping half may not be enough; "
    "run the chains for longer"
)


def burn_in(data: Data, **selectors: Unpack[Selectors]) -> int:
    """Find how many draws to drop from the start of every chain.

    A scalar has a burn-in only if its start differs from the second halves of the chains by
    more than chance allows, given the number of scalars. Its burn-in is then at least twice that
    of the marginal standard error rule, MSER-5 (White 1997). The longest one is returned.

    Parameters
    ----------
    data : InferenceData, DataTree, Dataset, DataArray, dict, array or list of arrays
        The draws, as in `mcse`. Weights are ignored, so the result counts rows.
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
    if draws.from_nested_sampling:
        return 0  # Its first rows are a part of the posterior, however they differ from the rest.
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
        report.remark(variable.layout, STILL_DRIFTING, columns["unsettled"])
    report.warn()
    longest_by_variable = [np.nanmax(columns["length"], initial=0) for columns in results]
    return int(max(longest_by_variable))


def _parse_number(text: str) -> int | float | None:
    """Read "500", "0.1" or "10%". Give None for any other text."""
    try:
        if text.isdecimal():
            return int(text)
        if text.endswith("%"):
            return float(text[:-1]) / 100
        return float(text)
    except ValueError:
        return None


def checked_burn_in(value: object) -> BurnIn:
    """Read a count, a share or "auto", also from text such as "500", "0.1" or "10%"."""
    number = 0 if value is None else value
    if isinstance(value, str):
        text = value.strip().lower()
        if text == "auto":
            return "auto"
        number = _parse_number(text)
    if isinstance(number, Integral) and not isinstance(number, bool) and int(number) >= 0:
        return int(number)
    if isinstance(number, Real) and not isinstance(number, bool) and 0 <= float(number) < 1:
        return float(number)
    raise ValueError(
        "burn_in must be a whole number of draws, a share below 1 such as 0.1, or 'auto', "
        f"not {value!r}."
    )


def burn_in_lengths(asked: int | float, lengths: Sequence[int]) -> list[int]:
    """Give the rows to drop from chains of these lengths, for a count or a share of the rows."""
    if isinstance(asked, float):
        # Rounding first keeps 0.29 of 100 rows from becoming 28.
        return [math.floor(round(asked * length, 6)) for length in lengths]
    shortest = min((length for length in lengths if length > 0), default=0)
    if asked > 0 and asked >= shortest:
        raise ValueError(
            f"burn_in={asked} leaves nothing of a chain of {shortest} rows. "
            "It counts rows, not the sampler's steps; a share such as 0.1 also works."
        )
    return [min(asked, length) for length in lengths]
