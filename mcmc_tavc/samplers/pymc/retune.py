"""Inferring what tuning had found from an earlier run's draws, if it has not stored that.

Here ``points`` are draws (chain, draw, ...) of the earlier run in the unconstrained space, and a
``budget`` is the largest number of tuning draws that the resumed run may spend.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.run.metric import diagonal_inverse_mass, estimate_inverse_mass
from mcmc_tavc.run.plan import Plan
from mcmc_tavc.run.windows import windows_of
from mcmc_tavc.samplers.pymc.points import point_at
from mcmc_tavc.samplers.pymc.step_state import state_name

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


def flatten(points: Values, variables: list[Any]) -> Floats:
    """Put these variables side by side, as (chain, draw, scalar)."""
    arrays = [points[variable.name] for variable in variables]
    flat_arrays = [array.reshape(*array.shape[:2], -1) for array in arrays]
    return np.concatenate(flat_arrays, axis=2, dtype=np.float64)


def _first_stored_stat(earlier: EarlierRun, *names: str) -> Floats | None:
    """Give a statistic (chain, draw, ...) under the first of its names that was stored."""
    for name in names:
        if name in earlier.stats:
            return earlier.stats[name].values
    return None


def inferred_scales(steps: list[Any], earlier: EarlierRun, points: Values) -> dict[str, Floats]:
    """Give the proposal scales (chain, ...) of Metropolis steps, named as parts of their state."""
    import pymc as pm

    scales = {}
    for statistic, part in (("scaling", "scaling"), ("lambda", "lamb")):
        # A statistic has a column for each step that reports it.
        reporting = [
            step for step in steps if statistic in getattr(step, "stats_dtypes_shapes", {})
        ]
        stored = _first_stored_stat(earlier, statistic)
        if stored is None or stored[:, -1].size != earlier.chains * len(reporting):
            continue
        for step, means in zip(reporting, stored[:, -1].reshape(earlier.chains, -1).T, strict=True):
            if type(step) is pm.Metropolis:
                scales[state_name(step, part)] = np.outer(means, _relative_scales(step, points))
            elif type(step) is pm.DEMetropolisZ:
                scales[state_name(step, part)] = means if part == "lamb" else means[:, np.newaxis]
    return scales


def _relative_scales(step: Any, points: Values) -> Floats:
    """Share out the mean of a Metropolis step's scales, which is all that PyMC stores of them.

    Tuning makes each proposal about as wide as its sd. A proposal is the scale times ``S``.
    """
    sd = flatten(points, step.vars).std(axis=1).mean(axis=0)
    own_widths = getattr(step.proposal_dist, "s", None)
    if not step.elemwise_update or own_widths is None or not (sd.all() and np.all(own_widths)):
        return np.ones(1)
    scales = sd / own_widths
    return scales / scales.mean()


def inherited_nuts_options(step: "NUTS | PlannedNUTS", earlier: EarlierRun) -> dict[str, Any]:
    """Give the options of the user's own NUTS step, or else the tree depth that nutpie had."""
    if not isinstance(step, PlannedNUTS):
        return {"target_accept": step.target_accept, "max_treedepth": step.max_treedepth}
    nutpie_settings = json.loads(earlier.stats.attrs.get("inference_library_settings", "{}"))
    max_depth = nutpie_settings.get("settings", {}).get("maxdepth")
    return {} if max_depth is None else {"max_treedepth": max_depth}


class ResumedNUTS:
    """Builds a NUTS step for some value ``variables`` of a model, tuned as in the earlier run.

    The statistics give the step size. The mass matrix is estimated from the points.
    """

    def __init__(
        self,
        model: "Model",
        variables: list[Any],
        earlier: EarlierRun,
        points: Values,
        compile_options: dict[str, Any],
    ) -> None:
        self._model = model
        self._variables = variables
        self._earlier = earlier
        self._points = points

        self._compile_options = compile_options

        draws = flatten(points, variables)
        self._chains_and_draws = draws.shape[:2]
        # Each draw's distance from its own chain's mean, as (draw of any chain, scalar).
        deviations = draws - draws.mean(axis=1, keepdims=True)
        self._deviations = deviations.reshape(-1, draws.shape[2])

    def build_step(self, options: dict[str, Any], budget: int) -> tuple["NUTS", int]:
        """Give the step, and the number of tuning draws that it still needs.

        The stored step size suits only a mass matrix like the earlier one. So a diagonal one is
        tried, and then a dense one. If neither accepts as before, the step size is tuned again.
        """
        import pymc as pm
        from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag

        variances = self._inverse_mass_diagonal()
        options = {**options, "model": self._model, "initial_point": point_at(self._points, 0, -1)}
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

    def build_step_after(self, plan: Plan, options: dict[str, Any]) -> tuple["NUTS", int]:
        """Give the step that follows an attempt of ``tune="auto"``, and its tuning draws.

        The metric is estimated as that attempt's was, and only the step size is tuned again.
        """
        import pymc as pm
        from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag, QuadPotentialFull

        # Each chain is centred apart, so that chains in different modes do not widen the metric.
        inverse_mass = estimate_inverse_mass(self._deviations, self._gradients, plan.metric)
        if inverse_mass is None:
            inverse_mass = self._inverse_mass_diagonal()
        potential = QuadPotentialFull if inverse_mass.ndim == 2 else QuadPotentialDiag
        options = {
            "target_accept": plan.target_accept,
            **options,
            "model": self._model,
            "initial_point": point_at(self._points, 0, -1),
        }
        step = pm.NUTS(self._variables, potential=potential(inverse_mass), **options)
        return step, windows_of(plan)[-1].length

    @cached_property
    def _gradients(self) -> Floats:
        """Give the gradient at every point, as (draw of any chain, scalar)."""
        model = self._model
        gradient = model.compile_fn(
            model.dlogp([model.values_to_rvs[variable] for variable in self._variables]),
            inputs=model.value_vars,
            on_unused_input="ignore",
            **self._compile_options,
        )
        places = np.ndindex(self._chains_and_draws)
        return np.array([gradient(point_at(self._points, chain, draw)) for chain, draw in places])

    def _inverse_mass_diagonal(self) -> Floats:
        """Estimate the diagonal of the inverse mass matrix, as the earlier sampler did.

        PyMC uses var(draws). nutpie uses sqrt(var(draws) / var(gradients)).
        """
        is_from_nutpie = "mean_tree_accept" in self._earlier.stats
        return diagonal_inverse_mass(self._deviations, self._gradients if is_from_nutpie else None)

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
        point = point_at(self._points, 0, -1)
        rates = []
        for _ in range(draws):
            point, (stats,) = step.step(point)
            rates.append(stats["mean_tree_accept"])
        step.sampling_state = initial_state
        return float(np.mean(rates))
