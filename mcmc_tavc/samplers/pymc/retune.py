"""Giving PyMC's step methods back what an earlier run's tuning had found.

Here ``points`` are draws (chain, draw, ...) of the earlier run in the unconstrained space, and a
``budget`` is the largest number of tuning draws that the resumed run may spend.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.metric import estimate_inverse_mass
from mcmc_tavc.run.tuning import Attempt
from mcmc_tavc.samplers.libraries import internal_attribute

if TYPE_CHECKING:
    from pymc import NUTS, Model

# A mass matrix is tried for at most this many draws.
TRIAL_DRAWS = 30
# It passes if the acceptance rate is at most this much lower than in the earlier run.
MAX_ACCEPTANCE_DROP = 0.2
# A dense mass matrix is tried only up to this dimension, and with enough draws to estimate it.
MAX_DENSE_DIMENSION = 500
MIN_DRAWS_PER_DIMENSION = 5
# This share of each variance is added to the diagonal, to keep the matrix positive definite.
DENSE_JITTER = 1e-9


@dataclass(frozen=True)
class PlannedNUTS:
    """A NUTS step that PyMC would add for these value variables. It is not yet compiled."""

    vars: list[Any]


def _flatten(points: Values, variables: list[Any]) -> Floats:
    """Put these variables side by side, as (chain, draw, scalar)."""
    arrays = [points[variable.name] for variable in variables]
    flat_arrays = [array.reshape(*array.shape[:2], -1) for array in arrays]
    return np.concatenate(flat_arrays, axis=2, dtype=np.float64)


def _point(points: Values, chain: int, draw: int) -> dict[str, Any]:
    """Copy one draw, in the form that PyMC's step methods take."""
    return {name: np.array(values[chain, draw]) for name, values in points.items()}


def _first_stored_stat(earlier: EarlierRun, *names: str) -> Floats | None:
    """Give a statistic (chain, draw, ...) under the first of its names that was stored."""
    for name in names:
        if name in earlier.stats:
            return earlier.stats[name].values
    return None


def restore_scalings(steps: list[Any], earlier: EarlierRun, points: Values, budget: int) -> int:
    """Set the proposal scales of Metropolis steps, and give the tuning draws still needed.

    That is the whole budget if some step has tuned settings that cannot be restored, and else 0.
    NUTS is left to `ResumedNUTS`.
    """
    import pymc as pm

    # The statistic "scaling" has a column for each step that reports it.
    scaled_steps = [step for step in steps if "scaling" in getattr(step, "stats_dtypes_shapes", {})]
    stored = _first_stored_stat(earlier, "scaling")
    last_scales = np.empty(0)
    if stored is not None:
        last_scales = np.median(stored[:, -1].reshape(earlier.chains, -1), axis=0)

    restored = []
    if len(scaled_steps) == len(last_scales):
        for step, scale in zip(scaled_steps, last_scales, strict=True):
            if type(step) is pm.Metropolis:
                _set_scaling(step, scale, points)
                restored.append(step)

    needs_no_scale = (
        PlannedNUTS | pm.NUTS | pm.BinaryGibbsMetropolis | pm.CategoricalGibbsMetropolis
    )
    if all(step in restored or isinstance(step, needs_no_scale) for step in steps):
        return 0
    return budget


def _set_scaling(step: Any, mean_scale: float, points: Values) -> None:
    """Give a Metropolis step proposal scales with this mean.

    PyMC stores only the mean of a vector's scales. We take them as proportional to the sd.
    """
    sd = _flatten(points, step.vars).std(axis=1).mean(axis=0)
    relative_scales = sd / sd.mean() if step.elemwise_update and sd.all() else np.ones(1)
    step.scaling = mean_scale * relative_scales
    # PyMC resets a step to these settings at the start of each chain.
    initial_settings = internal_attribute("pymc", step, "_untuned_settings")
    initial_settings["scaling"] = step.scaling


def inherited_nuts_options(step: "NUTS | PlannedNUTS", earlier: EarlierRun) -> dict[str, Any]:
    """Give the options of the user's own NUTS step, or else the tree depth that nutpie had."""
    if not isinstance(step, PlannedNUTS):
        return {"target_accept": step.target_accept, "max_treedepth": step.max_treedepth}
    nutpie_settings = json.loads(earlier.stats.attrs.get("inference_library_settings", "{}"))
    max_depth = nutpie_settings.get("settings", {}).get("maxdepth")
    return {} if max_depth is None else {"max_treedepth": max_depth}


class ResumedNUTS:
    """Builds a NUTS step for some value ``variables`` of a model, tuned as in the earlier run.

    A result holds the step size, but not the mass matrix. So that is estimated from the points.
    """

    def __init__(
        self, model: "Model", variables: list[Any], earlier: EarlierRun, points: Values
    ) -> None:
        self._model = model
        self._variables = variables
        self._earlier = earlier
        self._points = points

        gradient = model.dlogp([model.values_to_rvs[variable] for variable in variables])
        self._logp_and_gradient = model.compile_fn(
            [model.logp(), gradient], inputs=model.value_vars, on_unused_input="ignore"
        )

        draws = _flatten(points, variables)
        self._chains_and_draws = draws.shape[:2]
        # Each draw's distance from its own chain's mean, as (draw of any chain, scalar).
        deviations = draws - draws.mean(axis=1, keepdims=True)
        self._deviations = deviations.reshape(-1, draws.shape[2])

    def last_log_densities(self) -> list[float]:
        """Give the model's log density at each chain's last draw."""
        log_densities = []
        for chain in range(self._earlier.chains):
            log_density, _ = self._logp_and_gradient(_point(self._points, chain, -1))
            log_densities.append(log_density)
        return log_densities

    def build_step(self, options: dict[str, Any], budget: int) -> tuple["NUTS", int]:
        """Give the step, and the number of tuning draws that it still needs.

        The stored step size suits only a mass matrix like the earlier one. So a diagonal one is
        tried, and then a dense one. If neither accepts as before, the step size is tuned again.
        """
        import pymc as pm
        from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag

        variances = self._inverse_mass_diagonal()
        options = {**options, "model": self._model, "initial_point": _point(self._points, 0, -1)}
        step_sizes = _first_stored_stat(self._earlier, "step_size_bar", "step_size")
        acceptance_rates = _first_stored_stat(self._earlier, "acceptance_rate", "mean_tree_accept")

        if step_sizes is not None and acceptance_rates is not None:
            # PyMC's step size is step_scale / dimension^(1/4).
            options["step_scale"] = np.median(step_sizes[:, -1]) * len(variances) ** 0.25
            min_acceptance = np.mean(acceptance_rates) - MAX_ACCEPTANCE_DROP
            for potential in self._candidate_potentials(variances):
                step = pm.NUTS(
                    self._variables, potential=potential, adapt_step_size=False, **options
                )
                trial_draws = min(TRIAL_DRAWS, budget // 2)
                if trial_draws == 0 or self._acceptance_rate(step, trial_draws) >= min_acceptance:
                    return step, 0
                budget -= trial_draws

        return pm.NUTS(self._variables, potential=QuadPotentialDiag(variances), **options), budget

    def build_step_after(self, attempt: Attempt, options: dict[str, Any]) -> tuple["NUTS", int]:
        """Give the step that follows an attempt of ``tune="auto"``, and its tuning draws.

        The metric is estimated as that attempt's was, and only the step size is tuned again.
        """
        import pymc as pm
        from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag, QuadPotentialFull

        # Each chain is centred apart, so that chains in different modes do not widen the metric.
        inverse_mass = estimate_inverse_mass(self._deviations, self._gradients(), attempt.dense)
        if inverse_mass is None:
            inverse_mass = self._inverse_mass_diagonal()
        potential = QuadPotentialFull if inverse_mass.ndim == 2 else QuadPotentialDiag
        options = {
            "target_accept": attempt.target_accept,
            **options,
            "model": self._model,
            "initial_point": _point(self._points, 0, -1),
        }
        step = pm.NUTS(self._variables, potential=potential(inverse_mass), **options)
        return step, attempt.windows()[-1].length

    def _gradients(self) -> Floats:
        """Give the gradient at every point, as (draw of any chain, scalar)."""
        places = np.ndindex(self._chains_and_draws)
        points = (_point(self._points, chain, draw) for chain, draw in places)
        return np.array([self._logp_and_gradient(point)[1] for point in points])

    def _inverse_mass_diagonal(self) -> Floats:
        """Estimate the diagonal of the inverse mass matrix, as the earlier sampler did.

        PyMC uses var(draws). nutpie uses sqrt(var(draws) / var(gradients)).
        """
        variances = (self._deviations**2).mean(axis=0)
        is_from_nutpie = "mean_tree_accept" in self._earlier.stats
        if is_from_nutpie:
            # The gradient of a log density has mean 0, so its mean square is its variance.
            gradient_variances = np.mean(self._gradients() ** 2, axis=0)
            gradient_variances = np.where(gradient_variances > 0, gradient_variances, np.inf)
            variances = np.sqrt(variances / gradient_variances)
        return np.where(variances > 0, variances, 1.0)

    def _candidate_potentials(self, variances: Floats) -> Iterator[Any]:
        """Yield a diagonal mass matrix, and then a dense one if the draws can support it."""
        from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag, QuadPotentialFull

        yield QuadPotentialDiag(variances)
        draws, dimension = self._deviations.shape
        if dimension <= MAX_DENSE_DIMENSION and draws >= MIN_DRAWS_PER_DIMENSION * dimension:
            covariance = self._deviations.T @ self._deviations / draws
            yield QuadPotentialFull(covariance + np.diag(DENSE_JITTER * variances))

    def _acceptance_rate(self, step: "NUTS", draws: int) -> float:
        """Try the step from the first chain's last draw, and then put its state back."""
        initial_state = step.sampling_state
        step.tune = False
        point = _point(self._points, 0, -1)
        rates = []
        for _ in range(draws):
            point, (stats,) = step.step(point)
            rates.append(stats["mean_tree_accept"])
        step.sampling_state = initial_state
        return float(np.mean(rates))
