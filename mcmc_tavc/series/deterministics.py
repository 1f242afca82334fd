"""Guessing which variables are Deterministics, for draws whose run has not recorded that.

A Deterministic such as ``mu + tau * z`` has the shape of a funnel, and ``exp(x)`` that of a curved
ridge. But the sampler does not move in them, so they must be left out of the search for those.

The guess rests on a regression of one scalar on the others. On a real ridge, a scalar scatters at
random about its line or curve, and no further terms explain that scatter. A Deterministic has no
scatter of its own: it is fitted exactly, or further terms explain nearly all that was left.
"""

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

# A fit is exact if it leaves this share of the variance, which allows for single precision.
EXACT_SHARE = 1e-9
# Further terms explain the scatter if they leave this share of it.
UNEXPLAINED_SHARE = 0.1
# The regression has at most this many draws, and this many parents besides the closest one.
MAX_DRAWS = 300
MAX_PARENTS = 6
PARENTS_TRIED = 3


def to_real_line(values: Floats) -> Floats:
    """Take the log of positive scalars, and the logit of probabilities."""
    transformed = values.copy()
    positive = values.min(axis=0) > 0
    transformed[:, positive] = np.log(values[:, positive])
    probability = positive & (values.max(axis=0) < 1)
    transformed[:, probability] -= np.log1p(-values[:, probability])
    return transformed


def _standardised(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    return np.asarray(centred / np.maximum(centred.std(axis=0), 1e-300))


def _scatter(target: Floats, terms: Floats) -> float:
    """Give the share of a standardised target's variance that these terms leave."""
    # Some terms are equal, so the normal equations need a tiny ridge.
    products = terms.T @ terms
    products += np.diag(1e-13 * np.diag(products) + 1e-300)
    residual = target - terms @ np.linalg.solve(products, terms.T @ target)
    return float(residual @ residual / max(len(terms) - terms.shape[1], 1))


def _powers(values: Floats, degree: int) -> Floats:
    return np.asarray(np.vander(values, degree + 1, increasing=True))


def _scatter_if_deterministic(target: Floats, others: Floats) -> float:
    """Give the scatter that the best fit leaves, or infinity if the target has some of its own."""
    closest = others[:, abs(target @ others).argmax()]
    # A rising or falling function of one scalar puts the draws in that scalar's order.
    steps = np.diff(target[np.argsort(closest)])
    if (steps >= 0).all() or (steps <= 0).all():
        return 0.0

    likely_parents = _choose_parents(target, np.zeros(len(target)), others, PARENTS_TRIED)
    best = np.inf
    # Most of mu + tau * z may come from mu, so several parents are each tried as z.
    for along in likely_parents.T:
        powers = _powers(along, 3)
        parents = _choose_parents(target, along, others, MAX_PARENTS)
        plain = _scatter(target, np.hstack([powers, parents]))
        products = [parents * powers[:, [degree]] for degree in range(3)]
        full = _scatter(target, np.hstack([powers, *products, parents**2]))
        if full < max(EXACT_SHARE, UNEXPLAINED_SHARE * plain):
            best = min(best, full)
    return best


def _choose_parents(target: Floats, along: Floats, others: Floats, count: int) -> Floats:
    """Choose scalars one by one, each for what it, or its product with ``along``, explains."""
    width = others.shape[1]
    powers = _powers(along, 3)
    candidates = np.hstack([others, others * along[:, None]])
    # The rows are orthonormal, and span the terms that have been chosen.
    basis = np.linalg.qr(powers if along.any() else powers[:, :1])[0].T
    squares = np.sum(candidates**2, axis=0) - np.sum((basis @ candidates) ** 2, axis=0)
    chosen = []
    for _ in range(min(count, width)):
        residual = target - (basis @ target) @ basis
        gains = (residual @ candidates) ** 2 / (abs(squares) + 1e-3)
        chosen.append(int(gains.argmax()) % width)
        for term in candidates[:, chosen[-1] :: width].T:
            new_part = term - (basis @ term) @ basis
            new_part /= np.sqrt(new_part @ new_part + 1e-12)
            squares -= (new_part @ candidates) ** 2
            basis = np.vstack([basis, new_part])
    return others[:, sorted(set(chosen))]


def linearly_independent(values: Floats, variables: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Mark the variables that have no scalar which is a linear function of earlier scalars.

    This also leaves out simplexes, and vectors that sum to zero.
    """
    standardised = _standardised(values) / np.sqrt(len(values))
    # The first rows are the residuals of the scalars kept so far, each with a norm of 1.
    basis = np.empty(standardised.shape[::-1])
    is_kept = np.zeros(len(variables), bool)
    for variable in np.unique(variables):
        for row, column in enumerate(standardised[:, variables == variable].T, is_kept.sum()):
            residual = column - (basis[:row] @ column) @ basis[:row]
            if residual @ residual < EXACT_SHARE:
                break
            basis[row] = residual / np.linalg.norm(residual)
        else:
            is_kept[variables == variable] = True
    return is_kept


def guess_sampled(values: Floats, variables: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Mark the scalars of ``values`` (draw, scalar) whose variable is no function of the others.

    Functions can often be inverted. So of variables that determine each other, the one with the
    best fit is left out, or else the last. PyMC and Stan list Deterministics last.
    """
    # A draw that is repeated would count as a perfect fit.
    values = values[np.unique(values.sum(axis=1), return_index=True)[1]]
    values = values[:: -(-len(values) // MAX_DRAWS) or 1]
    is_sampled = np.ones(len(variables), bool)
    if len(values) < MAX_DRAWS // 4:
        return is_sampled
    scales = [_standardised(values), _standardised(to_real_line(values))]

    def scatter_of(variable: int) -> float:
        first = int(np.argmax(variables == variable))
        is_other = is_sampled & (variables != variable)
        if not is_other.any():
            return np.inf
        # A rate or a probability is a simpler function on the log or logit scale.
        targets = [scales[0][:, first]]
        if not np.array_equal(targets[0], scales[1][:, first]):
            targets.append(scales[1][:, first])
        others = scales[0][:, is_other]
        if others.shape[1] < len(values) // 2:
            linear = np.hstack([np.ones((len(values), 1)), others])
            if min(_scatter(target, linear) for target in targets) < EXACT_SHARE:
                return EXACT_SHARE
        return max(min(_scatter_if_deterministic(each, others) for each in targets), EXACT_SHARE)

    sizes = np.bincount(variables)
    scatters = {variable: scatter_of(variable) for variable in np.unique(variables).tolist()}
    suspects = [variable for variable, scatter in scatters.items() if scatter < np.inf]
    for variable in sorted(suspects, key=lambda each: (scatters[each], -sizes[each], -each)):
        if is_sampled.all() or scatter_of(variable) < np.inf:
            is_sampled[variables == variable] = False
    return is_sampled
