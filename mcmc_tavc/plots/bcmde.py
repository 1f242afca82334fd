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
from mcmc_tavc.plots.canvas import Plot, draw, most_scalars
from mcmc_tavc.plots.curves import bias_curves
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
        for scalar in pick_scalars(select_draws(data, selectors), most_scalars()):
            marks, xlabel = [], "lag"
            if not scalar.fault and (
                fit := bias_curves(scalar, model, trend, max_lag, lags, weights)
            ):
                shown = np.arange(len(fit.sample))
                marks = [
                    Mark("points", "sample", shown, fit.sample, 0),
                    Mark("line", "expected", shown, fit.expected, 1),
                    Mark("dashed", "theoretical", shown, fit.theoretical, 2),
                ]
                fitted = [
                    f"{name.replace('phi', 'φ').replace('theta', 'θ')} {value:.2f}"
                    for name, value in fit.params.items()
                    if name != "sigma"
                ]
                xlabel = f"lag ({', '.join(fitted)})" if 0 < len(fitted) <= 3 else xlabel
            panels.append(Panel(title_of(scalar, labeller), xlabel, "ACF", marks))
    return draw(panels, backend, figsize)
