"""A metric for PyMC's NUTS that follows the windows of an attempt, inside each chain's process."""

from typing import Any

import numpy as np
from pymc.step_methods.hmc.integration import CpuLeapfrogIntegrator
from pymc.step_methods.hmc.quadpotential import QuadPotential

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.metric import estimate_inverse_mass
from mcmc_tavc.run.tuning import Attempt
from mcmc_tavc.samplers.libraries import internal_attribute


def use_potential(step: Any, potential: QuadPotential) -> None:
    """Give a NUTS step another metric, without compiling it again."""
    logp_and_gradient = internal_attribute("pymc", step, "_logp_dlogp_func")
    step.potential = potential
    step.integrator = CpuLeapfrogIntegrator(potential, logp_and_gradient)


class WindowedPotential(QuadPotential):
    """PyMC shows its potential each tuning draw and gradient, so this can act on a window's end.

    There it estimates the metric, restarts the search for the ``step``'s size, and sets the tree
    depth of the next window.
    """

    def __init__(self, step: Any, attempt: Attempt) -> None:
        super().__init__(rng=step.potential.rng)
        previous = step.potential
        self.dtype = previous.dtype
        self.dimension = len(previous.random())
        # The step's own limit in early tuning, which may be the user's.
        self.early_depth: int = getattr(previous, "early_depth", step.early_max_treedepth)
        self._step = step
        self._attempt = attempt
        self.reset()

    def reset(self) -> None:
        """Go back to the start of tuning."""
        self._windows = self._attempt.windows()
        self._positions: list[Floats] = []
        self._gradients: list[Floats] = []
        self._window_end = 0
        self._set(np.ones(self.dimension))
        self._start_window()

    def _start_window(self) -> None:
        window = self._windows[0]
        self._window_end += window.length
        step = self._step
        step.early_max_treedepth = min(self.early_depth, window.max_depth or step.max_treedepth)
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
        window = self._windows[0]
        if not tune or not window.draws_for_metric:
            return
        self._positions.append(sample.copy())
        self._gradients.append(grad.copy())
        if len(self._positions) < self._window_end:
            return
        positions = np.array(self._positions[-window.draws_for_metric :])
        gradients = np.array(self._gradients[-window.draws_for_metric :])
        inverse_mass = estimate_inverse_mass(positions, gradients, self._attempt.dense)
        if inverse_mass is not None:
            self._set(inverse_mass)
        del self._windows[0]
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
