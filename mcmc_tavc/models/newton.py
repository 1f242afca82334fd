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

# The step of the central differences.
DIFFERENCE = 2e-4
# A problem has converged when no free value moves by more than this.
TOLERANCE = 1e-6
ITERATIONS = 100
# A step that does not lower the objective is halved at most this often.
HALVINGS = 20
# The longest step along any eigenvector of the Hessian.
LARGEST_STEP = 1.0
# A problem with several free values may have local minima, so this many starts are followed.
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
    gradient = np.empty(free.shape)
    hessian = np.empty((len(free), size, size))

    def along(step: Floats) -> tuple[Floats, Floats]:
        """Give the first and the second derivative in one direction."""
        up = objective(free + step, rows)
        down = objective(free - step, rows)
        return (up - down) / (2 * DIFFERENCE), (up - 2 * value + down) / DIFFERENCE**2

    for i in range(size):
        gradient[:, i], hessian[:, i, i] = along(steps[i])
        for j in range(i):
            # The second derivative along e_i + e_j is H_ii + H_jj + 2 H_ij.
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


def _newton_step(gradient: Floats, hessian: Floats, fixed: NDArray[np.bool_]) -> Floats:
    """Give each problem's step downhill, in which the ``fixed`` free values do not move."""
    gradient = np.where(fixed, 0, np.nan_to_num(gradient, posinf=0, neginf=0))
    in_fixed_row_or_column = fixed[:, :, None] | fixed[:, None, :]
    hessian = np.where(in_fixed_row_or_column, 0, np.nan_to_num(hessian, posinf=0, neginf=0))
    eigenvalues, vectors = np.linalg.eigh(hessian)
    # With absolute eigenvalues, the step leads down even where the objective is not convex.
    curvature = np.maximum(abs(eigenvalues), 1e-12)
    along_vectors = np.einsum("rij,ri->rj", vectors, gradient) / curvature
    along_vectors = np.clip(along_vectors, -LARGEST_STEP, LARGEST_STEP)
    return -np.einsum("rij,rj->ri", vectors, along_vectors)


def descend(objective: Objective, start: Floats, bounds: Floats) -> Minimum:
    """Follow each problem down from its own start, within ±bounds."""
    free = start.copy()
    # The problems that have not converged yet.
    active = np.arange(len(start))
    value = objective(free, active)
    if free.shape[1] == 0:
        return Minimum(free, value, np.isfinite(value), np.zeros(len(free), bool))

    for _ in range(ITERATIONS):
        if len(active) == 0:
            break
        here = free[active]
        gradient, hessian = derivatives(objective, here, active, value[active])
        pushes_past_bound = (abs(here) >= bounds) & (gradient * here < 0)
        step = _newton_step(gradient, hessian, pushes_past_bound)

        # Halve each step until it lowers the objective. `trying` indexes into `active`.
        trying = np.arange(len(active))
        for _ in range(HALVINGS):
            problems = active[trying]
            trial = np.clip(here[trying] + step[trying], -bounds, bounds)
            trial_value = objective(trial, problems)
            better = trial_value < value[problems]
            free[problems[better]] = trial[better]
            value[problems[better]] = trial_value[better]
            step /= 2
            still_moves = abs(step[trying]).max(axis=1) > TOLERANCE
            trying = trying[~better & still_moves]
            if len(trying) == 0:
                break
        has_moved = abs(free[active] - here).max(axis=1) > TOLERANCE
        active = active[has_moved]

    converged = np.isfinite(value)
    converged[active] = False
    at_bound = np.asarray((abs(free) >= bounds - 1e-3).any(axis=1))
    return Minimum(free, value, converged, at_bound)


def _starts(size: int) -> Floats:
    """Give points (start, free value): a grid in few dimensions, and else 0 and random ones."""
    if size <= 3:
        axis = np.linspace(-2, 2, 9) if size == 1 else [-1.5, -0.5, 0.0, 0.5, 1.5]
        return np.array(list(itertools.product(axis, repeat=size)))
    scattered = np.random.default_rng(0).normal(0, 0.7, (100, size))
    return np.concatenate([np.zeros((1, size)), scattered])


def minimise(objective: Objective, problems: int, bounds: Floats) -> Minimum:
    """Try a shared grid, and follow each problem down from its best few points."""
    rows = np.arange(problems)
    starts = _starts(len(bounds))
    ranked = np.argsort([objective(start[None], rows) for start in starts], axis=0)
    followed = STARTS_FOLLOWED if len(bounds) > 1 else 1
    minima = [descend(objective, starts[choice], bounds) for choice in ranked[:followed]]

    values = np.array([minimum.value for minimum in minima])
    best = np.nan_to_num(values, nan=np.inf).argmin(axis=0)
    return Minimum(
        free=np.array([minimum.free for minimum in minima])[best, rows],
        value=values[best, rows],
        converged=np.array([minimum.converged for minimum in minima])[best, rows],
        at_bound=np.array([minimum.at_bound for minimum in minima])[best, rows],
    )
