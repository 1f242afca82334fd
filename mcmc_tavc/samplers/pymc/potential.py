"""Giving a compiled NUTS step another metric or step size, inside each chain's process."""

from typing import Any

import numpy as np
from pymc.step_methods.hmc.integration import CpuLeapfrogIntegrator
from pymc.step_methods.hmc.quadpotential import QuadPotential, QuadPotentialDiagAdapt
from pymc.step_methods.step_sizes import DualAverageAdaptation

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.plan import Plan, Point
from mcmc_tavc.run.windows import WindowedTuning
from mcmc_tavc.samplers.internals import DENSITY_AND_GRADIENT

# The variances that a killed job has saved count as this many draws.
SAVED_WEIGHT = 50


def use_potential(step: Any, potential: QuadPotential) -> None:
    """Give a NUTS step another metric, without compiling it again."""
    step.potential = potential
    step.integrator = CpuLeapfrogIntegrator(potential, DENSITY_AND_GRADIENT.get(step))


def use_step_size(
    step: Any, size: float, gamma: float = 0.05, k: float = 0.75, t0: float = 10
) -> None:
    """Give a NUTS step the size from which it tunes. The other defaults are PyMC's."""
    step.step_adapt = DualAverageAdaptation(size, step.target_accept, gamma, k, t0)


def adapt_from(step: Any, point: Point, variances: Point) -> None:
    """Let PyMC's own diagonal metric go on adapting from these variances, and not from 1."""
    old = getattr(step, "potential", None)
    if not isinstance(old, QuadPotentialDiagAdapt):
        return
    mean, diagonal = (
        np.concatenate([np.ravel(values[variable.name]) for variable in step.vars], dtype=float)
        for values in (point, variances)
    )
    diagonal[~(np.isfinite(diagonal) & (diagonal > 0))] = 1
    new = QuadPotentialDiagAdapt(
        len(mean), mean, diagonal, SAVED_WEIGHT, dtype=old.dtype, rng=old.rng
    )
    use_potential(step, new)


class WindowedPotential(QuadPotential):
    """PyMC shows its potential each tuning draw and gradient, so this can act on a window's end.

    There it estimates the metric, restarts the search for the ``step``'s size, and sets the tree
    depth of the next window.
    """

    def __init__(self, step: Any, plan: Plan) -> None:
        super().__init__(rng=step.potential.rng)
        self.dtype = step.potential.dtype
        self.dimension = len(step.potential.random())
        self._early_depth: int = step.early_max_treedepth
        self._step = step
        self._plan = plan
        self.reset()

    def reset(self) -> None:
        """Go back to the start of tuning."""
        self._tuning = WindowedTuning(self._plan)
        first = self._plan.inverse_mass
        self._set(np.ones(self.dimension) if first is None else first)
        self._start_window()

    def _start_window(self) -> None:
        window = self._tuning.window
        step = self._step
        if window is not None:
            depth = window.max_depth or step.max_treedepth
            step.early_max_treedepth = min(self._early_depth, depth)
            step.step_adapt.reset()

    def _set(self, inverse_mass: Floats) -> None:
        self._inverse_mass = inverse_mass.astype(self.dtype)
        self._extreme_eigenvalues = (np.nan, np.nan)
        if inverse_mass.ndim == 1:
            self._mass_root = inverse_mass**-0.5
            return
        self._mass_root = np.linalg.inv(np.linalg.cholesky(inverse_mass).T)
        eigenvalues = np.linalg.eigvalsh(inverse_mass)
        self._extreme_eigenvalues = (eigenvalues[0], eigenvalues[-1])

    def update(self, sample: Floats, grad: Floats, tune: bool) -> None:
        """Take the position and the gradient of a draw."""
        if not tune or self._tuning.window is None:
            return
        metrics = self._tuning.add(np.array([[sample]]), np.array([[grad]]))
        if metrics is None:
            return
        if metrics[0] is not None:
            self._set(metrics[0])
        self._start_window()

    @np.errstate(over="ignore", invalid="ignore")
    def velocity(self, x: Floats, out: Floats | None = None) -> Floats:
        """Give the velocity of a momentum."""
        if self._inverse_mass.ndim == 1:
            return np.multiply(self._inverse_mass, x, out=out)
        return np.dot(self._inverse_mass, x, out=out)

    # A window's first steps may be far too long. PyMC takes an infinite energy for a divergence.
    @np.errstate(over="ignore", invalid="ignore")
    def energy(self, x: Floats, velocity: Floats | None = None) -> float:
        """Give the kinetic energy of a momentum."""
        return 0.5 * np.dot(x, self.velocity(x) if velocity is None else velocity)

    def velocity_energy(self, x: Floats, v_out: Floats) -> float:
        """Write the velocity of a momentum to ``v_out``, and give its kinetic energy."""
        return self.energy(x, self.velocity(x, out=v_out))

    def random(self) -> Floats:
        """Draw a momentum."""
        normal = self.rng.normal(size=self.dimension)
        root = self._mass_root
        return (root * normal if root.ndim == 1 else root @ normal).astype(self.dtype)

    def stats(self) -> dict[str, float]:
        """Give the extreme eigenvalues of a dense metric. They are NaN for a diagonal one."""
        smallest, largest = self._extreme_eigenvalues
        return {"largest_eigval": largest, "smallest_eigval": smallest}
