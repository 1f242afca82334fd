"""The public streaming estimator for one chain."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.core.checks import as_numbers, check_between, check_choice, check_count
from mcmc_tavc.core.compiled import compiling
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.streaming.registry import STREAMING_ESTIMATORS
from mcmc_tavc.streaming.state import ChainState, pool

# `update` switches to the kernel after this many draws. By then NumPy has taken about as long as
# the kernel takes to load.
COMPILED_UPDATES = 20_000


def check_streaming(estimator: str) -> None:
    """Refuse an estimator that cannot run on a stream."""
    try:
        check_choice("streaming estimator", estimator, STREAMING_ESTIMATORS)
    except ValueError as error:
        raise ValueError(
            f"{error} Estimators that need stored draws work after the run, as in mt.mcse."
        ) from None


class RecursiveTAVC:
    """Estimate one chain's TAVC as its draws arrive, in constant time and memory a draw.

    Unlike a `Monitor`, it does not take NaN at the end of a chain for an interrupted run.

    Parameters
    ----------
    shape : int or tuple of int
        Shape of one draw. Every scalar in it is estimated on its own.
    estimator : {"multiscale", "prewhitened", "wu"}
        ``prewhitened`` [1]_ and ``wu`` [2]_ are much too small on a chain with a slow
        component. They keep under 256 bytes a scalar, and ``multiscale`` under 4 KiB.
    c, p : float
        Blocks of ``prewhitened`` and ``wu`` start at ``floor(c * k**p)``; c > 0, p > 1.
    mean : array_like, optional
        The true mean, if it is known.

    References
    ----------
    .. [1] Zheng, Jin and Zhang (2016), "Recursive estimation of time-average variance
       constants through prewhitening", Statistics and Probability Letters.
    .. [2] Wu (2009), as given in [1]_.

    Examples
    --------
    >>> state = mt.RecursiveTAVC(shape=(2,))
    >>> state.extend(np.random.default_rng(0).normal(size=(100_000, 2)))
    >>> state.update([0.5, -0.5])
    >>> state.n, state.tavc.round(1)
    (100001, array([1., 1.]))
    """

    def __init__(
        self,
        shape: int | Sequence[int] = (),
        estimator: str = "multiscale",
        c: float = 1.0,
        p: float = 1.5,
        mean: ArrayLike | None = None,
    ) -> None:
        check_streaming(estimator)
        sizes: Any = shape if np.ndim(shape) else [shape]
        self.shape = tuple(check_count("Each size in shape", size) for size in sizes)
        self.estimator = estimator
        self._state = ChainState.empty(math.prod(self.shape), estimator)
        self._state.c = check_between("c", c)
        self._state.p = check_between("p", p, 1)
        self._known_mean: Floats | None = None
        if mean is not None:
            known = as_numbers(mean, "mean").astype(np.float64)
            if not np.isfinite(known).all():
                raise ValueError(f"mean must be finite, not {mean!r}.")
            try:
                self._known_mean = np.broadcast_to(known, self.shape).flatten()
            except ValueError:
                raise ValueError(f"mean has shape {known.shape}; expected {self.shape}.") from None

    def update(self, draw: ArrayLike) -> None:
        """Add one draw, of shape ``shape``."""
        values = as_numbers(draw, "A draw")
        if values.shape != self.shape:
            raise ValueError(f"The draw has shape {values.shape}; expected {self.shape}.")
        with compiling(self.n >= COMPILED_UPDATES):
            self._state.extend(values.reshape(1, -1))

    def extend(self, draws: ArrayLike) -> None:
        """Add draws, of shape ``(n, *shape)``."""
        values = as_numbers(draws, "Draws")
        if values.ndim == 0 or values.shape[1:] != self.shape:
            raise ValueError(
                f"The draws have shape {values.shape}; expected n draws of shape {self.shape}."
            )
        self._state.extend(values.reshape(len(values), len(self._state.origin)))

    def _read(self, quantity: str) -> Any:
        """Give an attribute of the `Estimate` in the shape of a draw, and warn of any fault."""
        estimate = pool([self._state], self._known_mean)
        report = Report()
        report.add("draws", estimate.faults)
        report.warn()
        return getattr(estimate, quantity).reshape(self.shape)[()]

    @property
    def n(self) -> int:
        """Number of draws so far."""
        return self._state.n

    @property
    def mean(self) -> Any:
        """Mean of the draws so far."""
        with np.errstate(invalid="ignore"):
            mean = self._state.origin + self._state.total / self.n
        return mean.reshape(self.shape)[()]

    @property
    def tavc(self) -> Any:
        """Time-average variance constant."""
        return self._read("tavc")

    @property
    def mcse(self) -> Any:
        """Monte Carlo standard error of the mean."""
        return self._read("mcse")

    @property
    def ess(self) -> Any:
        """Effective sample size of the mean."""
        return self._read("ess")

    @property
    def nbytes(self) -> int:
        """Size of the state in bytes, which does not grow."""
        return self._state.nbytes + (0 if self._known_mean is None else self._known_mean.nbytes)

    def __repr__(self) -> str:
        return f"RecursiveTAVC(shape={self.shape}, estimator={self.estimator!r}, n={self.n})"
