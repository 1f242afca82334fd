"""The Monte Carlo error of a function of posterior means, by the delta method.

For a function f with the gradient g at the means, the error of f(means) is about the error of
the mean of the linearised draws g · (x - means). Any estimator of the TAVC applies to those.
The tests of reliability are on those draws too. For a parameter's variance they are its squares,
whose Pareto k is twice its own. The value itself has a bias of order 1 / ESS.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from mcmc_tavc.core.checks import as_numbers
from mcmc_tavc.core.digits import format_error, format_mean
from mcmc_tavc.core.estimate import RELIABLE_ERROR, RELIABLE_ESS, Estimate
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
from mcmc_tavc.engine.statistic import TILE_VALUES, Columns, Statistic, joined
from mcmc_tavc.engine.tile import Tile
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import rank_rhat
from mcmc_tavc.problems.quick_look import check_chains
from mcmc_tavc.series.pareto import pareto_k, tail_length

# The step of a finite difference, as a share of the mean's MCSE.
STEP = 1e-4
# The step is at least this share of the mean itself, or it would be lost in rounding.
ROUNDING_STEP = 1e-10
# The function is compared with its tangent at this many typical errors of the means.
TRIALS = 16
# It counts as curved if the two differ by more than this share of the tangent's change.
MAX_CURVATURE = 0.25
# A Pareto tail with a larger shape k has no variance.
MAX_PARETO_K = 0.5
# Four chains that agree have an R-hat of about 1 + 4 / ESS, so the usual limit of 1.01 would
# reject sound intervals. This limit is about what chance gives at the lowest accepted ESS.
MAX_RHAT = 1.05

CURVED = (
    "The function is far from linear within the error of the means, so its MCSE may be wrong. "
    "This happens at a zero denominator, a kink or a flat point."
)
NOT_FINITE = "The function is not finite at or next to the means, so its MCSE is NaN."
HEAVY_TAILS = (
    "a few extreme draws dominate it. This is common for a variance or a correlation of a "
    "parameter with heavy tails; use the parameter's logarithm, or report its quantiles"
)
LOW_ESS = f"its ESS is under {RELIABLE_ESS}, or is not known within a factor of two. Draw more"
CHAINS_DISAGREE = (
    f"the chains disagree about it (R-hat above {MAX_RHAT}). Draw more, and see mt.diagnose"
)

Values = float | Floats | xr.DataArray
# The function's argument has the type of the user's draws, which a signature cannot express.
FunctionOfMeans = Callable[[Any], ArrayLike]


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
    """The user's function, wrapped to take and give flat arrays.

    ``result`` is what it gives at the means, and ``value`` is that as a flat array. ``spans``
    holds, for each variable, the positions of its scalars in the flat array of all means.
    """

    def __init__(
        self, function: FunctionOfMeans, draws: Draws, means: Floats, plain_dict: bool
    ) -> None:
        self._function = function
        self._draws = draws
        self._plain_dict = plain_dict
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
        by_name = {}
        for variable, part in zip(self._draws.variables, parts, strict=True):
            # Indexing with () turns an array without dimensions into a number.
            by_name[variable.layout.name] = part.reshape(variable.layout.shape)[()]
        return self._function(by_name)

    def at(self, moved: Floats) -> Floats:
        """Call it at a point near the means. Give NaN if that lies outside its domain."""
        try:
            return _as_floats(self._call(moved)).ravel()
        except (ValueError, ArithmeticError):
            return np.full(len(self.value), np.nan)


def _as_floats(result: Any) -> Floats:
    if isinstance(result, Mapping):
        raise TypeError("The function must give a number or an array, not several variables.")
    return as_numbers(result, "The function's result").astype(np.float64)


def _means_and_errors(chains: Chains) -> Columns:
    estimate = Estimator()(chains)
    return {"mean": estimate.mean, "mcse": estimate.mcse, "faults": estimate.faults}


def _used_scalars(
    function: _Function, means: Floats, shifts: Floats, span: NDArray[np.intp]
) -> Iterator[int]:
    """Find the scalars in ``span`` that the function depends on.

    Shift them all at once. If the result changes, search each half. This takes few calls even
    when the model has many scalars.
    """
    shift = np.zeros(len(means))
    shift[span] = shifts[span]
    results = (function.at(moved) for moved in (means + shift, means - shift))
    if all(np.array_equal(result, function.value, equal_nan=True) for result in results):
        return
    if len(span) == 1:
        yield int(span[0])
        return
    for half in np.array_split(span, 2):
        yield from _used_scalars(function, means, shifts, half)


def _gradient(function: _Function, means: Floats, errors: Floats, used: list[int]) -> Floats:
    """Give the derivatives (scalar used, output) by central differences."""
    steps = np.clip(ROUNDING_STEP * abs(means), STEP * errors, errors)
    gradient = np.empty((len(used), len(function.value)))
    for row, scalar in zip(gradient, used, strict=True):
        above = means.copy()
        below = means.copy()
        above[scalar] += steps[scalar]
        below[scalar] -= steps[scalar]
        row[:] = (function.at(above) - function.at(below)) / (above[scalar] - below[scalar])
    return gradient


def _is_curved(
    function: _Function, means: Floats, used: list[int], centred: Chains, gradient: Floats
) -> NDArray[np.bool_]:
    """Compare each output with its tangent, at errors like those of the means."""
    # The mean of one of T batches has √T times the error of the mean of all draws.
    batches = np.array_split(np.concatenate(centred), TRIALS)
    errors = np.array([batch.mean(axis=0) for batch in batches]) / np.sqrt(TRIALS)
    points = np.tile(means, (TRIALS, 1))
    points[:, used] += errors
    change = np.array([function.at(point) for point in points]) - function.value
    linear_change = errors @ gradient
    departure = np.linalg.norm(change - linear_change, axis=0)
    rounding = 1e-13 * abs(function.value)
    allowed = MAX_CURVATURE * np.linalg.norm(linear_change, axis=0) + rounding
    # A departure of NaN fails the comparison, and so counts as curved.
    return np.asarray(~(departure <= allowed))


def _has_heavy_tails(tile: Tile, ess: Floats) -> NDArray[np.bool_]:
    """Tell where a few extreme draws decide the variance of a row.

    Either a tail has a Pareto k above 1/2, or the variance is not known within a factor of two.
    The second test also works for a rare event, whose tied draws allow no Pareto fit.
    """
    squares = tile.standard**2
    # For independent draws, this is about the squared relative error of the variance.
    variance_uncertainty = (squares**2).sum(axis=1) / squares.sum(axis=1) ** 2
    heavy = np.asarray(variance_uncertainty > RELIABLE_ERROR**2)
    for row in np.flatnonzero(np.isfinite(ess) & ~heavy):
        length = tail_length(tile.n, min(ess[row], tile.n))
        heavy[row] = (pareto_k(tile.ordered[row], length) > MAX_PARETO_K).any()
    return heavy


def _report_unreliable(
    linearised: Chains, estimate: Estimate, has_mcse: NDArray[np.bool_], report: Report
) -> None:
    """Report each reason why the mean of the linearised draws may miss its interval."""
    outputs = len(has_mcse)
    ess = estimate.ess
    heavy_tails = np.zeros(outputs, bool)
    rhat = np.empty(outputs)
    width = max(TILE_VALUES // estimate.n, 1)
    for start in range(0, outputs, width):
        block = slice(start, start + width)
        tile = Tile([chain[:, block] for chain in linearised])
        rhat[block] = rank_rhat(tile)
        heavy_tails[block] = _has_heavy_tails(tile, ess[block])
    reasons = {
        CHAINS_DISAGREE: rhat > MAX_RHAT,
        LOW_ESS: (ess < RELIABLE_ESS) | estimate.uncertain,
        HEAVY_TAILS: heavy_tails,
    }
    for reason, holds in reasons.items():
        count = np.count_nonzero(holds & has_mcse)
        if count:
            which = "" if outputs == 1 else f" for {count:,} of its {outputs:,} values"
            report.note(f"The function's MCSE may be too small{which}, because {reason}.")


def _propagate(
    function: _Function, draws: Draws, columns: Columns, estimator: Estimator
) -> tuple[Floats, Report]:
    """Give the MCSE of each of the function's outputs, and the report of any problems."""
    means = columns["mean"]
    errors = columns["mcse"]
    report = Report(draws.notes)

    # Shift the scalars by unequal amounts, so that the shifts cannot cancel in a difference.
    shifts = errors * np.random.default_rng(0).uniform(2, 3, len(means))
    used = []
    for span in function.spans:
        scalars = _used_scalars(function, means, shifts, span)
        used += [scalar for scalar in scalars if errors[scalar] > 0]

    # Put NaN in place of each mean that has no MCSE, and see which outputs it reaches.
    no_mcse = np.isnan(errors)
    undefined = ~np.isfinite(function.at(np.where(no_mcse, np.nan, means)))
    if undefined.any():
        for variable, span in zip(draws.variables, function.spans, strict=True):
            faults = np.where(no_mcse[span], columns["faults"][span], Fault.NONE)
            report.add(variable.layout, faults)

    mcse = np.zeros(len(function.value))
    if used:
        centred = _centred_draws(function, draws, means, used, report)
        gradient = _gradient(function, means, errors, used)
        curved = _is_curved(function, means, used, centred, gradient)
        if (curved & ~undefined).any():
            report.note(CURVED)
        linearised = [chain @ gradient for chain in centred]
        estimate = estimator(linearised)
        mcse = estimate.mcse
        _report_unreliable(linearised, estimate, (mcse > 0) & ~undefined, report)
        # A constant output is no problem, and one that is not finite is reported below.
        ignored = np.isin(estimate.faults, [Fault.CONSTANT, Fault.NON_FINITE])
        report.add("the function", np.where(ignored, Fault.NONE, estimate.faults))

    finite = np.isfinite(function.value)
    if not finite.all() or np.isnan(mcse).any():
        report.note(NOT_FINITE)
    return np.where(finite & ~undefined, mcse, np.nan), report


def _centred_draws(
    function: _Function, draws: Draws, means: Floats, used: list[int], report: Report
) -> Chains:
    """Give chains (draw, scalar used) less their means, and report copied or stuck chains."""
    variables = []
    spans = []
    for variable, span in zip(draws.variables, function.spans, strict=True):
        if np.isin(span, used).any():
            variables.append(variable)
            spans.append(span)
    draws = replace(draws, variables=variables)
    check_chains(draws, report)
    is_used = np.isin(np.concatenate(spans), used)
    return [chain[:, is_used] - means[used] for chain in side_by_side(draws)]


def mcse_of(
    function: FunctionOfMeans,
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
        If ``value ± 1.96 mcse`` cannot be trusted: the function is far from linear within the
        error of the means, or the projected draws have heavy tails, an ESS under 100, or an
        R-hat above 1.05.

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
    chosen = Estimator(estimator, window, order)
    draws = select_draws(data, selectors)
    source = group_of(data, selectors.get("group", "posterior"))
    plain_dict = isinstance(source, Mapping) and not any(
        isinstance(values, xr.DataArray) for values in source.values()
    )
    results, _ = evaluate(draws, Statistic(_means_and_errors))
    columns = joined(results)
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
