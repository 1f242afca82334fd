"""`plot_bcmde`."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.report import one_warning
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.models.expectation import TrendLike
from mcmc_tavc.plots.canvas import Plot, draw, max_scalars
from mcmc_tavc.plots.curves import BiasCurves, bias_curves
from mcmc_tavc.plots.grid import Size
from mcmc_tavc.plots.marks import Labeller, Mark, Panel, title_of
from mcmc_tavc.plots.scalars import pick_scalars
from mcmc_tavc.timeseries.model_fits import Lags, check_gaussian


def plot_bcmde(
    data: Data,
    model: GaussianModel,
    trend: TrendLike = "constant",
    max_lag: int | None = None,
    *,
    lags: Lags = None,
    weights: str | ArrayLike = "identity",
    labeller: Labeller | None = None,
    backend: str | None = None,
    figsize: Size = None,
    **selectors: Unpack[Selectors],
) -> Plot:
    """Plot the sample ACF beside a `bcmde` fit's theoretical and expected ACF.

    A good model's expected ACF follows the points. Its gap to the theoretical one is the
    dependence that the sample ACF hides.

    Parameters
    ----------
    data, labeller, backend, figsize, **selectors
        As in `plot_acf`.
    model, trend, lags, weights
        As in `bcmde`.
    max_lag : int, optional
        The last lag shown; 40 by default.

    Returns
    -------
    PlotCollection or ndarray
        On ArviZ 1 the collection, and on 0.23 an array of matplotlib axes.

    Examples
    --------
    >>> draws = mt.ARMA(1, 0).simulate({"phi1": 0.95}, (4, 200), seed=0)
    >>> plot = mt.plot_bcmde({"mu": draws}, mt.ARMA(1, 0))
    """
    check_gaussian(model, "bcmde")
    panels = []
    with one_warning():
        for scalar in pick_scalars(select_draws(data, selectors), max_scalars()):
            fit = None
            if not scalar.fault:
                fit = bias_curves(scalar, model, trend, max_lag, lags, weights)
            panels.append(_panel(title_of(scalar, labeller), fit))
    return draw(panels, backend, figsize)


def _panel(title: str, fit: BiasCurves | None) -> Panel:
    """Give the panel of one scalar. It is empty if the scalar has no fit."""
    if fit is None:
        return Panel(title, "lag", "ACF")
    lags = np.arange(len(fit.sample))
    marks = [
        Mark("points", "sample", lags, fit.sample, 0),
        Mark("line", "expected", lags, fit.expected, 1),
        Mark("dashed", "theoretical", lags, fit.theoretical, 2),
    ]
    estimates = []
    for name, value in fit.params.items():
        if name != "sigma":
            symbol = name.replace("phi", "φ").replace("theta", "θ")
            estimates.append(f"{symbol} {value:.2f}")
    # The label of the axis has room for three estimates.
    xlabel = f"lag ({', '.join(estimates)})" if 0 < len(estimates) <= 3 else "lag"
    return Panel(title, xlabel, "ACF", marks)
