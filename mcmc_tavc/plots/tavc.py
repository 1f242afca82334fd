"""`plot_tavc`."""

from typing import Unpack

from mcmc_tavc.data.inputs import select_draws
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.plots.canvas import Plot, draw, max_scalars
from mcmc_tavc.plots.curves import scale_profile
from mcmc_tavc.plots.grid import Size
from mcmc_tavc.plots.marks import Labeller, Mark, Panel, horizontal_line, title_of
from mcmc_tavc.plots.scalars import pick_scalars


def plot_tavc(
    data: Data,
    *,
    ci_prob: float = 0.95,
    labeller: Labeller | None = None,
    backend: str | None = None,
    figsize: Size = None,
    **selectors: Unpack[Selectors],
) -> Plot:
    """Plot the TAVC found at each time scale, with its uncertainty and the value chosen.

    If the estimates still rise at the largest batch size, the run is too short to trust.

    Parameters
    ----------
    data, ci_prob, labeller, backend, figsize, **selectors
        As in `plot_acf`.

    Returns
    -------
    PlotCollection or ndarray
        On ArviZ 1 the collection, and on 0.23 an array of matplotlib axes.

    Examples
    --------
    >>> draws = mt.ARMA(1, 1).simulate({"phi1": 0.95, "theta1": -0.8}, (4, 5000), seed=0)
    >>> plot = mt.plot_tavc({"mu": draws})
    """
    panels = []
    for scalar in pick_scalars(select_draws(data, selectors), max_scalars()):
        marks = []
        if not scalar.fault:
            profile = scale_profile(scalar, ci_prob)
            marks = [
                Mark("band", f"{ci_prob:.0%} interval", profile.batch_sizes, profile.interval, 0),
                Mark("line", "estimate", profile.batch_sizes, profile.tavc, 0),
                Mark("points", "levels", profile.batch_sizes, profile.tavc, 0, listed=False),
                horizontal_line("chosen", profile.batch_sizes, profile.chosen, 1),
            ]
        panels.append(Panel(title_of(scalar, labeller), "draws per batch", "TAVC", marks, log="xy"))
    return draw(panels, backend, figsize)
