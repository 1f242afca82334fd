"""A box-bounded Newton search that minimises many small problems at once.

SciPy's optimisers take one problem at a time, and their overhead alone exceeds a whole fit
here.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats

# objective(free, rows) gives the value of problem rows[i] at free[i], or of all at free[0].
Objective = Callable[[Floats, NDArray[np.intp]], Floats]

DIFFERENCE = 2e-4
TOLERANCE = 1e-6
ITERATIONS = 100
HALVINGS = 20
LARGEST_STEP = 1.0
STARTS_FOLLOWED = 3


@dataclass(frozen=True)
class Minimum:
    """Each problem's solution."""

    free: Floats
    value: Floats
    converged: NDArray[np.bool_]
    at_bound: NDArray[np.bool_]


def derivatives(
    objective: Objective, free: Floats, rows: NDArray[np.intp], value: Floats
) -> tuple[Floats, Floats]:
    """Give the gradient and the Hessian by central differences."""
    size = free.shape[1]
    steps = DIFFERENCE * np.eye(size)
    gradient, hessian = np.empty(free.shape), np.empty((len(free), size, size))

    def along(step: Floats) -> tuple[Floats, Floats]:
        up, down = objective(free + step, rows), objective(free - step, rows)
        return (up - down) / (2 * DIFFERENCE), (up - 2 * value + down) / DIFFERENCE**2

    for i in range(size):
        gradient[:, i], hessian[:, i, i] = along(steps[i])
        for j in range(i):
            _, both = along(steps[i] + steps[j])
            hessian[:, i, j] = hessian[:, j, i] = (both - hessian[:, i, i] - hessian[:, j, j]) / 2
    return gradient, hessian


def jacobian(function: Callable[[Floats], Floats], free: Floats) -> Floats:
    """Differentiate a function of rows, giving (row, output, input)."""
    steps = DIFFERENCE * np.eye(free.shape[1])
    columns = [(function(free + h) - function(free - h)) / (2 * DIFFERENCE) for h in steps]
    return np.stack(columns, axis=-1) if columns else np.empty((*function(free).shape, 0))


def inverse(matrices: Floats) -> Floats:
    """Invert symmetric matrices; those that are not positive definite give NaN."""
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(matrices, posinf=0, neginf=0))
    floor = 1e-13 * eigenvalues.max(axis=-1, keepdims=True, initial=0)
    reciprocal = 1 / np.where(eigenvalues > floor, eigenvalues, np.nan)
    return np.asarray((vectors * reciprocal[..., None, :]) @ np.swapaxes(vectors, -1, -2))


def _newton_step(gradient: Floats, hessian: Floats, pinned: NDArray[np.bool_]) -> Floats:
    gradient = np.where(pinned, 0, np.nan_to_num(gradient, posinf=0, neginf=0))
    coupled = pinned[:, :, None] | pinned[:, None, :]
    eigenvalues, vectors = np.linalg.eigh(
        np.where(coupled, 0, np.nan_to_num(hessian, posinf=0, neginf=0))
    )
    # Absolute eigenvalues make it a way down even where the objective is not convex.
    along = np.einsum("rij,ri->rj", vectors, gradient) / np.maximum(abs(eigenvalues), 1e-12)
    return -np.einsum("rij,rj->ri", vectors, np.clip(along, -LARGEST_STEP, LARGEST_STEP))


def descend(objective: Objective, start: Floats, bounds: Floats) -> Minimum:
    """Follow each problem down from its own start, within ±bounds."""
    free, active = start.copy(), np.arange(len(start))
    value = objective(free, active)
    for _ in range(ITERATIONS if free.shape[1] else 0):
        if not len(active):
            break
        here = free[active]
        gradient, hessian = derivatives(objective, here, active, value[active])
        step = _newton_step(gradient, hessian, (abs(here) >= bounds) & (gradient * here < 0))
        trying = np.arange(len(active))
        for _ in range(HALVINGS):
            trial = np.clip(here[trying] + step[trying], -bounds, bounds)
            found = objective(trial, active[trying])
            better = found < value[active[trying]]
            free[active[trying[better]]], value[active[trying[better]]] = (
                trial[better],
                found[better],
            )
            step /= 2
            trying = trying[~better & (abs(step[trying]).max(axis=1) > TOLERANCE)]
            if not len(trying):
                break
        active = active[abs(free[active] - here).max(axis=1) > TOLERANCE]
    converged = np.isfinite(value)
    if free.shape[1]:
        converged[active] = False
    at_bound = np.asarray((abs(free) >= bounds - 1e-3).any(axis=1))
    return Minimum(free, value, converged, at_bound)


def _starts(size: int) -> Floats:
    if size <= 3:
        axis = np.linspace(-2, 2, 9) if size == 1 else [-1.5, -0.5, 0.0, 0.5, 1.5]
        return np.array(list(itertools.product(axis, repeat=size)))
    return np.r_[np.zeros((1, size)), np.random.default_rng(0).normal(0, 0.7, (100, size))]


def minimise(objective: Objective, problems: int, bounds: Floats) -> Minimum:
    """Try a shared grid, and follow each problem down from its best few points."""
    rows, starts = np.arange(problems), _starts(len(bounds))
    ranked = np.argsort([objective(start[None], rows) for start in starts], axis=0)
    found = [
        descend(objective, starts[choice], bounds)
        for choice in ranked[: STARTS_FOLLOWED if len(bounds) > 1 else 1]
    ]
    best = np.nan_to_num([each.value for each in found], nan=np.inf).argmin(axis=0)
    return Minimum(**{k: np.array([vars(f)[k] for f in found])[best, rows] for k in vars(found[0])})
