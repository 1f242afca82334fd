"""Each kind of effect, written in terms of standard variables e. form.py explains the symbols.

This serves the arrays of PyTensor and of JAX alike. Each method takes the effect's parameters, and
a ``given`` value of it, from which it also finds e. It gives the effect's new value.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmc_tavc.data.sampler_stats import REPARAM_PREFIX
from mcmc_tavc.forms.form import Form

# A multivariate effect is rewritten column by column, up to this many columns.
MAX_COLUMNS = 10
# Turning waves into steps costs the square of their number, at every gradient.
MAX_WALK_STEPS = 1000

Shape = tuple[int, ...]
# Makes a distribution from its location and its scale.
Family = Callable[..., Any]


class LeftAlone(Exception):
    """A variable cannot be rewritten exactly. The message completes "since ..."."""


NO_FORM = "its distribution has no exact non-centred form"


@dataclass(frozen=True)
class Use:
    """The model uses a variable v as ``location + scale * v``. Both have the axes of v.

    If there is a ``matrix``, it first multiplies v along the axis ``matrix_axis``.
    """

    location: Any = 0.0
    scale: Any = 1.0
    matrix: Any = None
    matrix_axis: int = -1


@dataclass(frozen=True)
class Term:
    """Some ``standard`` variables e of an effect, and the ``coordinate`` z in which they move."""

    coordinate: Any
    form: Form
    standard: Any
    location: Any
    scale: Any
    given_standard: Any


class Effect(ABC):
    """The rewriting of one free variable. ``xp`` is the library's module of array functions.

    Attributes
    ----------
    terms : dict
        The terms of which the variable is made, by the names of their coordinates.
    log_jacobian
        That of the step from the coordinates to the unconstrained variable.
    """

    def __init__(self, name: str, shape: Shape, xp: Any, normal: Family) -> None:
        self.name = name
        self.shape = shape
        self.terms: dict[str, Term] = {}
        self.log_jacobian: Any = 0.0
        self._xp = xp
        self._normal = normal

    @abstractmethod
    def form_of(self, name: str, shape: Shape) -> Form:
        """Give the form of a term."""

    @abstractmethod
    def free_variable(
        self, name: str, family: Family, location: Any, scale: Any, shape: Shape, given: Any
    ) -> Any:
        """Make the coordinate of a term. ``given`` is its value in the non-centred form."""

    def _term(self, part: str, family: Family, shape: Shape, seen: Use, given: Any) -> Any:
        """Make standard variables, which the data see as ``seen`` says."""
        name = f"{REPARAM_PREFIX}{self.name}{part}"
        form = self.form_of(name, shape)
        mean, sd = form.mean_and_sd(seen.location, seen.scale)
        coordinate = self.free_variable(name, family, -mean / sd, 1 / sd, shape, given)
        standard = mean + sd * coordinate
        location, scale = (self._xp.broadcast_to(own, shape) for own in (seen.location, seen.scale))
        self.terms[name] = Term(coordinate, form, standard, location, scale, given)
        self._note_factor(sd, shape)
        return standard

    def _columns(self, family: Family, shape: Shape, seen: Use, given: Any) -> Any:
        """Make standard variables, which ``seen.matrix`` mixes along their last axis.

        Given the columns before it, each column is an ordinary effect. So each has its own form.
        """
        if shape[-1] > MAX_COLUMNS:
            raise LeftAlone(f"it has more than {MAX_COLUMNS} correlated columns")
        location, scale = (self._xp.broadcast_to(own, shape) for own in (seen.location, seen.scale))
        columns: list[Any] = []
        for k in range(shape[-1]):
            row = scale[..., k, None] * seen.matrix[..., k, :]
            earlier = sum(row[..., m] * column for m, column in enumerate(columns))
            own = Use(location[..., k] + earlier, row[..., k])
            columns.append(self._term(f"_{k}", family, shape[:-1], own, given[..., k]))
        return self._xp.stack(columns, axis=-1)

    def _note_factor(self, factor: Any, shape: Shape) -> None:
        """Note in the Jacobian that an array of this shape is multiplied by ``factor``."""
        self.log_jacobian += self._xp.log(abs(self._xp.broadcast_to(factor, shape))).sum()

    def location_scale(self, family: Family, mu: Any, sigma: Any, use: Use, given: Any) -> Any:
        """Rewrite independent variables of a family such as the normal or Student's t."""
        xp, shape = self._xp, self.shape
        given = (given - mu) / sigma
        self._note_factor(sigma, shape)
        if use.matrix is None:
            seen = Use(use.location + use.scale * mu, use.scale * sigma)
            return mu + sigma * self._term("", family, shape, seen, given)

        axis = use.matrix_axis
        location, scale, given = (
            xp.moveaxis(xp.broadcast_to(own, shape), axis, -1)
            for own in (use.location, use.scale * sigma, given)
        )
        moved_shape = (*shape[:axis], *shape[axis + 1 :], shape[axis])
        standard = self._columns(family, moved_shape, Use(location, scale, use.matrix), given)
        return mu + sigma * xp.moveaxis(standard, -1, axis)

    def multivariate_normal(self, mu: Any, factor: Any, given: Any) -> Any:
        """Rewrite normal vectors whose covariance is ``factor`` times its transpose."""
        linalg = self._xp.linalg
        given = linalg.solve(factor, (given - mu)[..., None])[..., 0]
        standard = self._columns(self._normal, self.shape, Use(mu, 1.0, factor), given)
        self._note_factor(linalg.det(factor), self.shape[:-1])
        return mu + (factor * standard[..., None, :]).sum(axis=-1)

    def zero_sum(self, sigma: Any, axes: Sequence[int], use: Use, given: Any) -> Any:
        """Rewrite the unconstrained values of a zero-sum normal, which are independent normals."""
        shape = tuple(size - (axis in axes) for axis, size in enumerate(self.shape))
        outer = self._xp.broadcast_to(use.scale, self.shape).mean(tuple(axes), keepdims=True)
        self._note_factor(sigma, shape)
        return sigma * self._term("", self._normal, shape, Use(0.0, outer * sigma), given / sigma)

    def walk_from_zero(self, sigma: Any, given: Any) -> Any:
        """Rewrite a random walk whose first value is its first step."""
        count = self.shape[-1]
        halves = _step_numbers(count) - 0.5
        basis = (
            np.cos(np.pi * np.outer(halves, halves) / (count + 0.5)) * 2 / (2 * count + 1) ** 0.5
        )
        steps = self._xp.concatenate([given[..., :1], self._xp.diff(given, axis=-1)], axis=-1)
        return self._steps(basis, 0.0, sigma, steps).cumsum(axis=-1)

    def walk(self, start: tuple[Family, Any, Any], drift: Any, sigma: Any, given: Any) -> Any:
        """Rewrite a random walk whose ``start`` has a family, a location and a scale of its own.

        The data fix the walk's mean, so the start is seen as that mean.
        """
        xp = self._xp
        count = self.shape[-1] - 1
        numbers = _step_numbers(count)
        basis = np.sin(np.pi * np.outer(numbers, numbers) / (count + 1)) * (2 / (count + 1)) ** 0.5
        steps = self._steps(basis, drift, sigma, xp.diff(given, axis=-1))
        path = xp.concatenate([xp.zeros_like(steps[..., :1]), steps], axis=-1).cumsum(axis=-1)

        family, mu, scale = start
        shape = (*self.shape[:-1], 1)
        seen = Use(mu + path.mean(axis=-1, keepdims=True), scale)
        self._note_factor(scale, shape)
        standard = self._term("_mean", family, shape, seen, (given[..., :1] - mu) / scale)
        return mu + scale * standard + path

    def _steps(self, basis: Any, drift: Any, sigma: Any, given: Any) -> Any:
        """Make normal steps from the amplitudes of waves. ``basis`` is its own inverse.

        One observation of each value ties all steps of a walk to each other. It leaves these waves
        independent: it fixes the long ones, and hardly informs the short ones.
        """
        basis = basis.astype(given.dtype)
        shape = (*self.shape[:-1], len(basis))
        seen = Use(drift * basis.sum(axis=0), sigma)
        waves = self._term("", self._normal, shape, seen, ((given - drift) / sigma) @ basis)
        self._note_factor(sigma, shape)
        return drift + sigma * (waves @ basis)


def _step_numbers(count: int) -> Any:
    if count > MAX_WALK_STEPS:
        raise LeftAlone(f"it has more than {MAX_WALK_STEPS:,} steps")
    return np.arange(1, count + 1)
