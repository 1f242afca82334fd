"""Our estimator inside ArviZ 1's own functions."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.estimators.quantities import METHODS_WITH_PROB
from mcmc_tavc.stats import precision


def _statistics_module(settings: dict[str, Any]) -> Any:
    """Build ArviZ's module of statistics, with `ess` and `mcse` replaced by ours.

    ArviZ passes ``prob`` to every method, so it is dropped where our functions would refuse it.
    """
    from arviz_stats.base.array import BaseArray
    from arviz_stats.base.dataarray import BaseDataArray

    class Arrays(BaseArray):
        def ess(
            self,
            ary: Any,
            chain_axis: int | None = -2,
            draw_axis: int = -1,
            method: str = "bulk",
            relative: bool = False,
            prob: Any = None,
        ) -> Any:
            method = method.lower()
            prob = prob if method in METHODS_WITH_PROB else None
            axes: Any = {"chain_axis": chain_axis, "draw_axis": draw_axis}
            return precision.ess(np.asarray(ary), method, prob, relative, **settings, **axes)

        def mcse(
            self,
            ary: Any,
            chain_axis: int | None = -2,
            draw_axis: int = -1,
            method: str = "mean",
            prob: Any = None,
            circular: bool = False,
        ) -> Any:
            if circular:
                raise ValueError("There is no circular MCSE inside mt.use_in_arviz().")
            method = method.lower()
            prob = prob if method == "quantile" else None
            axes: Any = {"chain_axis": chain_axis, "draw_axis": draw_axis}
            return precision.mcse(np.asarray(ary), method, prob, **settings, **axes)

    module = BaseDataArray(array_class=Arrays())
    module.array_stats = module.array_class
    return module


@contextmanager
def _using(module: Any) -> Iterator[None]:
    import arviz

    with arviz.rc_context({"stats.module": module}):
        yield


def use_in_arviz(
    estimator: str = "multiscale", *, window: int | None = None, order: int | None = None
) -> AbstractContextManager[None]:
    """Make ArviZ 1 use our estimator within a ``with`` block.

    That reaches ``az.ess``, ``az.mcse``, ``az.summary``, ``az.plot_ess``, ``az.plot_mcse``
    and ``az.plot_ess_evolution``.

    Parameters
    ----------
    estimator, window, order
        As in `mcse`.

    Raises
    ------
    RuntimeError
        On ArviZ 0.23, which cannot swap its estimator. Use `summary` there.

    Examples
    --------
    >>> import arviz as az
    >>> idata = az.load_arviz_data("centered_eight")
    >>> with mt.use_in_arviz():
    ...     table = az.summary(idata, round_to="none")
    >>> bool(np.allclose(table["ess_bulk"], mt.summary(idata)["ess_bulk"]))
    True
    """
    import arviz

    Estimator(estimator, window, order)  # Refuse bad settings now, and not inside ArviZ.
    if arviz.__version__.startswith("0."):
        raise RuntimeError(
            f"ArviZ {arviz.__version__} cannot use another estimator; mt.use_in_arviz() needs "
            "ArviZ 1. Use mt.summary, mt.ess or mt.mcse instead."
        )
    return _using(_statistics_module({"estimator": estimator, "window": window, "order": order}))
