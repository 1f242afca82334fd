"""Yule-Walker autoregressions, many scalars at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.compiled import kernel
from mcmc_tavc.core.types import Floats
from mcmc_tavc.series.autocov import autocovariance, count, longest
from mcmc_tavc.series.recursions import levinson_table, prediction_errors

CRITERIA = ("aic", "bic")


def default_max_order(n: int) -> int:
    """Give the highest order tried on chains of n draws."""
    return min(int(10 * np.log10(max(n, 1))), n // 4)


@kernel
def continue_autocovariance(gamma: Floats, coef: Floats, order: NDArray[np.intp]) -> None:
    """Fill in each row's autocovariances beyond its order, by the AR recursion."""
    for row in range(len(gamma)):
        for h in range(order[row] + 1, gamma.shape[1]):
            value = 0.0
            for j in range(order[row]):
                value += coef[row, j] * gamma[row, h - 1 - j]
            gamma[row, h] = value if abs(value) > 1e-30 else 0.0  # Subnormal numbers are slow.


def inverse_roots(coef: Floats) -> NDArray[Any]:
    """Give the roots of z^p - phi_1 z^(p-1) - ... - phi_p for each row.

    They are the eigenvalues of the companion matrix. A stationary model has all inside the unit
    circle.
    """
    companion = np.tile(np.eye(coef.shape[1], k=-1), (len(coef), 1, 1))
    companion[:, :1] = coef[:, None]
    return np.linalg.eigvals(companion)


@dataclass(frozen=True)
class YuleWalker:
    """Autoregressions of every order up to a limit, and the order chosen for each scalar.

    Attributes
    ----------
    n
        The number of draws in all chains.
    gamma
        The sample autocovariances (scalar, lag).
    coefs
        The coefficients (scalar, order, lag).
    variances
        The innovation variances (scalar, order).
    order
        Each scalar's chosen order.
    """

    n: int
    gamma: Floats
    coefs: Floats
    variances: Floats
    order: NDArray[np.intp]

    @classmethod
    def fit(
        cls,
        chains: Sequence[Floats],
        order: int | None = None,
        criterion: str = "aic",
        max_order: int | None = None,
    ) -> "YuleWalker":
        """Fit the given order, or the one that the criterion prefers."""
        n = count(chains)
        if max_order is None:
            max_order = default_max_order(longest(chains))
        gamma = autocovariance(chains, max_order if order is None else order)
        coefs, variances = levinson_table(gamma)
        if order is not None:
            return cls(n, gamma, coefs, variances, np.full(len(gamma), order))
        penalty = 2 if criterion == "aic" else np.log(n)
        scores = n * np.log(variances) + penalty * np.arange(max_order + 1)
        best_order = np.nan_to_num(scores, nan=np.inf).argmin(axis=1)
        return cls(n, gamma, coefs, variances, best_order)

    def of_order(self, order: int) -> "YuleWalker":
        """Give the fits of another order that was tried."""
        orders = np.full(len(self.gamma), order)
        return YuleWalker(self.n, self.gamma, self.coefs, self.variances, orders)

    @property
    def coef(self) -> Floats:
        """Coefficients (scalar, lag), zero beyond each scalar's order."""
        return self.coefs[np.arange(len(self.order)), self.order]

    @property
    def sigma2(self) -> Floats:
        """Innovation variance."""
        return self.variances[np.arange(len(self.order)), self.order]

    @property
    def tavc(self) -> Floats:
        """The implied TAVC, sigma2 / (1 - sum of phi)^2."""
        return np.asarray(self.sigma2 / (1 - self.coef.sum(axis=1)) ** 2)

    @property
    def log_variance(self) -> Floats:
        """Large-sample variance of log(`tavc`).

        For the order p, it is (2 + 4 (p + 2 sum(j phi_j) / (1 - sum(phi_j)))) / n.
        """
        coef = self.coef
        lags = np.arange(1, coef.shape[1] + 1)
        mean_lag = coef @ lags / (1 - coef.sum(axis=1))
        return np.asarray((2 + 4 * (self.order + 2 * mean_lag)) / self.n)

    def standard_errors(self) -> Floats:
        """Give the coefficients' standard errors (scalar, lag), NaN beyond each scalar's order.

        Their covariance is sigma2 inv(Gamma) / n. By the formula of Gohberg and Semencul, entry k
        of its diagonal is the sum over j < k of (phi_j² - phi_(p-j)²) / n, with phi_0 = 1.
        """
        coef = self.coef
        j = np.arange(coef.shape[1])
        order = self.order[:, None]
        forward = np.concatenate([np.ones((len(coef), 1)), coef], axis=1)[:, :-1]
        backward = np.take_along_axis(coef, np.maximum(order - 1 - j, 0), axis=1)
        diagonal = np.cumsum(forward**2 - backward**2, axis=1)
        return np.sqrt(np.where(j < order, diagonal, np.nan) / self.n)

    def roots(self) -> NDArray[np.complex128]:
        """Give each fit's `inverse_roots`, the largest first."""
        coef = self.coef
        roots = np.full(coef.shape, np.nan, np.complex128)
        for order in np.unique(self.order[self.order > 0]):
            rows = (self.order == order) & np.isfinite(coef).all(axis=1)
            unsorted = inverse_roots(coef[rows, :order])
            largest_first = np.argsort(-abs(unsorted))
            roots[rows, :order] = np.take_along_axis(unsorted, largest_first, axis=1)
        return roots

    def autocorrelation(self, max_lag: int) -> Floats:
        """Give the fitted models' ACF (scalar, lag)."""
        known = self.gamma.shape[1]
        rho = np.zeros((len(self.gamma), max(max_lag + 1, known)))
        rho[:, :known] = self.gamma / self.gamma[:, :1]
        continue_autocovariance(rho, self.coef, self.order)
        return rho[:, : max_lag + 1]

    def spectrum(self, frequencies: Floats) -> Floats:
        """Give sigma2 / |1 - sum(phi_j exp(-i j omega))|² as (scalar, frequency).

        This is 2 pi times the spectral density, so that frequency 0 gives the TAVC.
        """
        lags = np.arange(1, self.coef.shape[1] + 1)
        exponentials = np.exp(-1j * np.outer(lags, frequencies))
        return np.asarray(self.sigma2[:, None] / np.abs(1 - self.coef @ exponentials) ** 2)

    def residuals(self, chain: Floats) -> Floats:
        """Give one-step errors, with the first few scaled to the variance of the rest."""
        return _residuals(self.gamma, self.order, self.sigma2, np.ascontiguousarray(chain))


@kernel
def _residuals(gamma: Floats, order: NDArray[np.intp], sigma2: Floats, chain: Floats) -> Floats:
    residuals = np.empty(chain.shape)
    for row in range(len(chain)):
        lags = order[row] + 1
        errors, variances = prediction_errors(gamma[row, :lags], chain[row : row + 1], lags)
        for t in range(chain.shape[1]):
            scale = np.sqrt(sigma2[row] / variances[t]) if t < order[row] else 1.0
            residuals[row, t] = errors[0, t] * scale
    return residuals
