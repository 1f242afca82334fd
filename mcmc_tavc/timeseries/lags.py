"""What the statistics by lag share: the choice of the last lag, and the run over chains."""

from collections.abc import Callable

import numpy as np

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Draws
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data, Result
from mcmc_tavc.data.layout import NO_AXES, Axes
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.statistic import Columns, Statistic
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import check_fits
from mcmc_tavc.series import autocov

# Autocorrelations of shorter chains get a warning.
TRUSTED_LENGTH = 50
DEFAULT_MAX_LAG = 100


def resolve_lag(draws: Draws, what: str, lag: int | None, default: int) -> int:
    """Give the last lag to use, and note if the chains are too short to trust it."""
    all_lengths = [len(chain) for variable in draws.variables for chain in variable.chains]
    lengths = [length for length in all_lengths if length >= MIN_DRAWS]
    shortest = min(lengths, default=0)
    if lag is None:
        lag = min(default, max(shortest // 4, 1))
    check_fits(what, check_count(what, lag), max(lengths, default=0))
    note_short(draws)
    if lengths and lag > shortest / 4:
        draws.notes.append(
            f"Lags beyond n/4 = {shortest // 4} are unreliable, and {what} is {lag}."
        )
    return lag


def note_short(draws: Draws) -> None:
    """Note chains that are long enough to compute with, but not to trust."""
    short = Report()
    for variable in draws.variables:
        if any(MIN_DRAWS <= len(chain) < TRUSTED_LENGTH for chain in variable.chains):
            short.remark(
                variable.layout.name,
                f"under {TRUSTED_LENGTH} draws a chain, so autocorrelations are unreliable",
            )
    draws.notes += short.sentences()


def by_lag(
    data: Data,
    max_lag: int | None,
    selectors: Selectors,
    compute: Callable[[Tile, Floats], Floats],
    after: Axes = NO_AXES,
) -> Result:
    """Compute a statistic at each lag of each chain, and label the result.

    ``compute`` takes one chain's tile and its ACF (scalar, lag), and gives (..., scalar, lag).
    ``after`` names those leading axes, which come last in the result.
    """
    draws = select_draws(data, selectors)
    last = resolve_lag(draws, "max_lag", max_lag, DEFAULT_MAX_LAG)

    def of_chain(chains: Chains) -> Columns:
        tile = Tile(chains)
        gamma = autocov.autocovariance([tile.standard], last)
        rho = gamma / gamma[:, :1]
        values = np.swapaxes(compute(tile, rho), -1, -2).copy()
        # A short chain has no pairs of draws at the later lags.
        values[..., tile.n :, :] = np.nan
        return {"value": np.moveaxis(values, -2, 0), "faults": tile.faults}

    results, report = evaluate(draws, Statistic(of_chain, by_chain=True))
    report.warn()
    lags: Axes = {"lag": np.arange(last + 1)}
    return draws.wrap([columns["value"] for columns in results], True, lags, after)
