"""The Monte Carlo error of a function of posterior means, by the delta method."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.checks import as_numbers
from mcmc_tavc.core.digits import format_error, format_mean
from mcmc_tavc.core.faults import Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.draws import Chains, Draws
from mcmc_tavc.data.groups import group_of
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.engine.evaluate import evaluate
from mcmc_tavc.engine.joint import side_by_side
from mcmc_tavc.engine.statistic import Columns, Statistic, joined
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.problems.chain_defects import check_chains

# A difference spans this share of a mean's MCSE, or more if rounding of the mean would swamp it.
STEP, ROUNDING_STEP = 1e-4, 1e-10
# The function is also tried at this many typical errors of the means, and counts as curved
# if it departs from its tangent by more than this share of the tangent's own change.
TRIALS, MOST_CURVATURE = 16, 0.25

CURVED = (
    "The function is far from linear within the error of the means, so its MCSE may be wrong. "
    "This happens near a zero denominator, a kink or a flat point."
)
NOT_FINITE = "The function is not finite at or next to the means, so its MCSE is NaN."

Values = float | Floats | xr.DataArray


@dataclass(frozen=True)
class DerivedValue:
    """A function of posterior means, with its Monte Carlo error.

    Attributes
    ----------
    value : float, ndarray or DataArray
        The function's result at the means of all draws.
    mcse : float, ndarray or DataArray
        Its Monte Carlo standard error, in the same shape.
    """

    value: Values
    mcse: Values

    def __repr__(self) -> str:
        pairs = zip(np.ravel(self.value), np.ravel(self.mcse), strict=True)
        texts = [f"{format_mean(value, mcse)} ± {format_error(mcse)}" for value, mcse in pairs]
        shaped = np.reshape(texts, np.shape(self.value))
        return np.array2string(shaped, separator=", ", formatter={"all": str})


class _Function:
    """The user's function, called with one row of all means.

    ``result`` is what it gives at the means themselves, and ``value`` is that as a row.
    """

    def __init__(
        self, function: Callable[[Any], Any], draws: Draws, means: Floats, plain_dict: bool
    ) -> None:
        self._function, self._draws, self._plain_dict = function, draws, plain_dict
        sizes = [variable.layout.size for variable in draws.variables]
        self.spans = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        self.result = self._call(means)
        self.value = _as_floats(self.result).ravel()

    def _call(self, means: Floats) -> Any:
        """Call it with the means in the caller's kind of container."""
        parts = [means[span] for span in self.spans]
        if not self._plain_dict:
            return self._function(self._draws.wrap(parts))
        # In a Dataset, two vectors would get a dimension each, and a / b would be a matrix.
        layouts = (variable.layout for variable in self._draws.variables)
        pairs = zip(layouts, parts, strict=True)
        return self._function({each.name: part.reshape(each.shape)[()] for each, part in pairs})

    def near(self, moved: Floats) -> Floats:
        """Call it at a point of our choosing, which may lie outside its domain."""
        try:
            return _as_floats(self._call(moved)).ravel()
        except (ValueError, ArithmeticError):
            return np.full(len(self.value), np.nan)


def _as_floats(result: Any) -> Floats:
    if isinstance(result, Mapping):
        raise TypeError("The function must give a number or an array, not several variables.")
    return as_numbers(result, "The function's result").astype(np.float64)


def _means_and_errors(chains: Chains) -> Columns:
    found = Estimator()(chains)
    return {"mean": found.mean, "mcse": found.mcse, "faults": found.faults}


def _used_scalars(
    function: _Function, means: Floats, shifts: Floats, span: NDArray[np.intp]
) -> Iterator[int]:
    """Find the scalars that the function depends on, by halving, since most models have many."""
    shift = np.zeros(len(means))
    shift[span] = shifts[span]
    results = (function.near(moved) for moved in (means + shift, means - shift))
    if all(np.array_equal(result, function.value, equal_nan=True) for result in results):
        return
    if len(span) == 1:
        yield int(span[0])
        return
    for half in np.array_split(span, 2):
        yield from _used_scalars(function, means, shifts, half)


def _slopes(function: _Function, means: Floats, errors: Floats, used: list[int]) -> Floats:
    """Give the derivatives (scalar used, output) by central differences."""
    steps = np.clip(ROUNDING_STEP * abs(means), STEP * errors, errors)
    slopes = np.empty((len(used), len(function.value)))
    for row, scalar in zip(slopes, used, strict=True):
        above, below = means.copy(), means.copy()
        above[scalar] += steps[scalar]
        below[scalar] -= steps[scalar]
        row[:] = (function.near(above) - function.near(below)) / (above[scalar] - below[scalar])
    return slopes


def _is_curved(
    function: _Function, means: Floats, used: list[int], centred: Chains, slopes: Floats
) -> NDArray[np.bool_]:
    """Compare each output with its tangent, at errors like those of the means."""
    batches = np.array_split(np.concatenate(centred), TRIALS)
    errors = np.array([batch.mean(axis=0) for batch in batches]) / np.sqrt(TRIALS)
    moved = np.tile(means, (TRIALS, 1))
    moved[:, used] += errors
    tangent, value = errors @ slopes, function.value
    departure = np.array([function.near(trial) for trial in moved]) - value - tangent
    allowed = MOST_CURVATURE * np.linalg.norm(tangent, axis=0) + 1e-13 * abs(value)
    return np.asarray(~(np.linalg.norm(departure, axis=0) <= allowed))


def _propagate(
    function: _Function, draws: Draws, columns: Columns, estimator: Estimator
) -> tuple[Floats, Report]:
    """Give the function's MCSE as a row, and what there is to say."""
    means, errors, report = columns["mean"], columns["mcse"], Report(draws.notes)
    value = function.value

    # Unequal shifts cannot cancel in a difference. NaN shows where a faulty scalar goes.
    shifts = errors * np.random.default_rng(0).uniform(2, 3, len(means))
    used = [j for span in function.spans for j in _used_scalars(function, means, shifts, span)]
    used = [j for j in used if errors[j] > 0]
    spoilt = ~np.isfinite(function.near(np.where(np.isnan(errors), np.nan, means)))
    if spoilt.any():
        for variable, span in zip(draws.variables, function.spans, strict=True):
            report.add(variable.layout, columns["faults"][span] * np.isnan(errors[span]))
    mcse = np.zeros(len(value))
    if used:
        pairs = list(zip(draws.variables, function.spans, strict=True))
        involved = [(variable, span) for variable, span in pairs if np.isin(span, used).any()]
        draws = replace(draws, variables=[variable for variable, _ in involved])
        check_chains(draws, report)
        chains = side_by_side(draws)
        chosen = np.isin(np.concatenate([span for _, span in involved]), used)
        centred = [chain[:, chosen] - means[used] for chain in chains]
        slopes = _slopes(function, means, errors, used)
        linearised = estimator([chain @ slopes for chain in centred])
        mcse = linearised.mcse
        if (_is_curved(function, means, used, centred, slopes) & ~spoilt).any():
            report.note(CURVED)
        quiet = np.isin(linearised.faults, [Fault.CONSTANT, Fault.NON_FINITE])
        report.add("the function", np.where(quiet, Fault.NONE, linearised.faults))
    if not np.isfinite(value).all() or np.isnan(mcse).any():
        report.note(NOT_FINITE)
    return np.where(spoilt | ~np.isfinite(value), np.nan, mcse), report


def mcse_of(
    function: Callable[[Any], Any],
    data: Data,
    *,
    estimator: str = "multiscale",
    window: int | None = None,
    order: int | None = None,
    **selectors: Unpack[Selectors],
) -> DerivedValue:
    """Estimate a function of posterior means, such as a ratio or a correlation, with its MCSE.

    The draws are projected on the function's gradient, so the error allows for correlation
    between the scalars as well as over time. For the posterior mean of a function of the
    parameters, which is another quantity, apply the function to the draws and call `mcse`.

    Parameters
    ----------
    function : callable
        It takes the means and gives a number or an array. The means come as the draws did,
        without chain and draw: an array, a DataArray, a dict of arrays, or else a Dataset. It
        is called a few times for each scalar that it uses.
    data, estimator, window, order, **selectors
        As in `mcse`.

    Returns
    -------
    DerivedValue
        With ``value`` and ``mcse``, each shaped like the function's result.

    Warns
    -----
    TAVCWarning
        If the function is far from linear within the error of the means.

    References
    ----------
    Wolff (2004). Monte Carlo errors with less errors. Computer Physics Communications 156.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(5, 1, size=(4, 2500))
    >>> variance = mt.mcse_of(lambda mean: mean["x2"] - mean["x"] ** 2, {"x": x, "x2": x**2})
    >>> round(variance.value, 1), round(variance.mcse, 3)
    (1.0, 0.014)
    """
    if not callable(function):
        raise TypeError(f"mcse_of takes the function first, not a {type(function).__name__}.")
    chosen, draws = Estimator(estimator, window, order), select_draws(data, selectors)
    source = group_of(data, selectors.get("group", "posterior"))
    plain_dict = isinstance(source, Mapping) and not any(
        isinstance(values, xr.DataArray) for values in source.values()
    )
    columns = joined(evaluate(draws, Statistic(_means_and_errors))[0])
    with np.errstate(all="ignore"):
        of_means = _Function(function, draws, columns["mean"], plain_dict)
        mcse, report = _propagate(of_means, draws, columns, chosen)
    report.warn()
    result = of_means.result
    value = _as_floats(result)
    if not value.ndim:
        return DerivedValue(float(value), float(mcse[0]))
    if isinstance(result, xr.DataArray):
        return DerivedValue(result, result.copy(data=mcse.reshape(value.shape)))
    return DerivedValue(value, mcse.reshape(value.shape))
