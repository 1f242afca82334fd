"""`plot_ar_diagnostics`."""

from typing import Unpack

import numpy as np

from mcmc_tavc.core.report import one_warning
from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.plots.canvas import Plot, draw, max_scalars
from mcmc_tavc.plots.curves import ARCurves, ar_curves
from mcmc_tavc.plots.grid import Size
from mcmc_tavc.plots.marks import Labeller, Mark, Panel, title_of
from mcmc_tavc.plots.scalars import pick_scalars


def _panels(title: str, fit: ARCurves | None, ci_prob: float) -> list[Panel]:
    """Give the three panels of one scalar. They are empty if it has no fit."""
    residuals = []
    spectrum = []
    roots = []
    if fit is not None:
        lags = np.arange(1, len(fit.residual_acf))
        angles = np.linspace(0, 2 * np.pi, 181)
        band = np.outer([-fit.half_width, fit.half_width], np.ones(len(lags)))
        residuals = [
            Mark("band", f"{ci_prob:.0%} band", lags, band),
            Mark("points", "residual ACF", lags, fit.residual_acf[1:], 0, listed=False),
        ]
        spectrum = [
            Mark("points", "periodogram", fit.frequencies, fit.periodogram, 0),
            Mark("line", "fitted spectrum", fit.frequencies, fit.spectrum, 1),
        ]
        roots = [
            Mark("dashed", "unit circle", np.cos(angles), np.sin(angles)),
            Mark("points", "roots", fit.roots.real, fit.roots.imag, 1, listed=False),
        ]
    residual_label = "residual ACF" if fit is None else f"residual ACF of AR({fit.order})"
    return [
        Panel(title, "lag", residual_label, residuals),
        Panel(title, "cycles per draw", "spectrum", spectrum, log="xy"),
        Panel(title, "root, real part", "imaginary part", roots, square=True),
    ]


def plot_ar_diagnostics(
    data: Data,
    order: int | None = None,
    max_lag: int | None = None,
    *,
    ci_prob: float = 0.95,
    labeller: Labeller | None = None,
    backend: str | None = None,
    figsize: Size = None,
    **selectors: Unpack[Selectors],
) -> Plot:
    """Plot an AR fit's residual ACF, its spectrum over the periodogram, and its roots.

    The spectrum at frequency 0 is the TAVC. So a periodogram that rises above the fit at the
    lowest frequencies means that the fit's TAVC is too small.

    Parameters
    ----------
    data, ci_prob, labeller, backend, figsize, **selectors
        As in `plot_acf`.
    order : int, optional
        Chosen by AIC unless given. 1 shows what AR(1) prewhitening leaves.
    max_lag : int, optional
        The last lag of the residual ACF; 40 by default.

    Returns
    -------
    PlotCollection or ndarray
        On ArviZ 1 the collection, and on 0.23 an array of matplotlib axes.

    Examples
    --------
    >>> draws = mt.ARMA(1, 1).simulate({"phi1": 0.9, "theta1": -0.6}, (4, 1000), seed=0)
    >>> plot = mt.plot_ar_diagnostics({"mu": draws}, order=1)
    """
    panels = []
    with one_warning():
        for scalar in pick_scalars(select_draws(data, selectors), max_scalars(3)):
            fit = None if scalar.fault else ar_curves(scalar, order, max_lag, ci_prob)
            panels += _panels(title_of(scalar, labeller), fit, ci_prob)
    return draw(panels, backend, figsize, group_size=3)
