"""`plot_acf`."""

from typing import Unpack

import numpy as np

from mcmc_tavc.core.checks import check_choice
from mcmc_tavc.core.report import one_warning
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.models.arfima import GaussianModel
from mcmc_tavc.plots.canvas import Plot, draw, max_scalars
from mcmc_tavc.plots.curves import correlogram
from mcmc_tavc.plots.grid import Size
from mcmc_tavc.plots.marks import Labeller, Mark, Panel, title_of
from mcmc_tavc.plots.scalars import Scalar, pick_scalars

# With more chains, the legend does not list them.
CHAINS_LISTED = 8


def plot_acf(
    data: Data,
    max_lag: int | None = None,
    kind: str = "acf",
    *,
    bands: str = "ma",
    model: GaussianModel | str | None = None,
    ci_prob: float = 0.95,
    labeller: Labeller | None = None,
    backend: str | None = None,
    figsize: Size = None,
    **selectors: Unpack[Selectors],
) -> Plot:
    """Plot each chain's autocorrelations with Bartlett's band.

    Parameters
    ----------
    data, max_lag, **selectors
        As in `acf`. Past ``rcParams["plot.max_subplots"]``, the scalars with the lowest ESS
        are shown, with a warning.
    kind : {"acf", "pacf"}
        Autocorrelations, or partial ones.
    bands : {"ma", "iid", "ar1", "general"}
        The ``model`` of `acf_bands`, whose mean over chains is drawn. With ``ma``, a lag
        inside the band may be the first with no correlation. A PACF's band is always ``iid``.
    model : "ar", ARMA or ARFIMA, optional
        Add the curve of `fit_ar`, or of this model fitted by `whittle`.
    ci_prob : float
        The probability that a band or an interval holds.
    labeller : ArviZ labeller, optional
        It writes the titles.
    backend : {"matplotlib", "bokeh", "plotly"}, optional
        ArviZ's default if not given. ArviZ 0.23 has matplotlib only.
    figsize : (float, float), optional
        In inches. By default at most 13.5 by 8, which fits a screen.

    Returns
    -------
    PlotCollection or ndarray
        On ArviZ 1 the collection, and on 0.23 an array of matplotlib axes.

    Examples
    --------
    >>> draws = mt.ARMA(1, 0).simulate({"phi1": 0.8}, (4, 1000), seed=0)
    >>> plot = mt.plot_acf({"mu": draws}, max_lag=30, model="ar")
    """
    check_choice("kind", kind, ["acf", "pacf"])
    if isinstance(model, str):
        check_choice("model name", model, ["ar"])

    def marks(scalar: Scalar) -> list[Mark]:
        if scalar.fault:
            return []
        curves = correlogram(scalar, max_lag, kind == "pacf", bands, ci_prob, model)
        lags = np.arange(curves.chains.shape[1])
        listed = len(curves.chains) <= CHAINS_LISTED
        # Leave out the PACF at lag 0. It is always 1, and would make the other values look small.
        first = 1 if kind == "pacf" else 0
        drawn = [Mark("band", f"{ci_prob:.0%} band", lags[1:], curves.band[1:].T)]
        for index, (name, values) in enumerate(zip(scalar.chain_names, curves.chains, strict=True)):
            drawn.append(Mark("line", f"chain {name}", lags[first:], values[first:], index, listed))
        if curves.model is not None:
            drawn.append(Mark("dashed", "fitted model", lags[first:], curves.model[first:]))
        return drawn

    with one_warning():
        scalars = pick_scalars(select_draws(data, selectors), max_scalars())
        panels = [
            Panel(title_of(scalar, labeller), "lag", kind.upper(), marks(scalar))
            for scalar in scalars
        ]
    return draw(panels, backend, figsize)
