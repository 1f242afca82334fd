"""Giving PyMC's step methods back what an earlier run's tuning had found."""

import json
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.earlier import EarlierRun

# A mass matrix is tried for this many steps, and passes if it accepts at most this much less
# often than the earlier run did.
TRIAL_STEPS, ACCEPTANCE_LOST = 30, 0.2
# A dense matrix is tried up to this size, if there are this many draws for each dimension.
MOST_DENSE, DRAWS_A_DIMENSION = 500, 5


def _as_rows(points: Values, variables: list[Any]) -> Floats:
    """Put these variables side by side, as (chain, draw, scalar)."""
    parts = [points[each.name] for each in variables]
    return np.concatenate([x.reshape(*x.shape[:2], -1) for x in parts], axis=2, dtype=np.float64)


def _point(points: Values, chain: int, draw: int) -> dict[str, Any]:
    return {name: np.array(values[chain, draw]) for name, values in points.items()}


def restore_scalings(steps: list[Any], earlier: EarlierRun, points: Values, budget: int) -> int:
    """Set the proposal scales of Metropolis steps, and give the tuning that is still needed."""
    import pymc as pm

    scaled = [step for step in steps if "scaling" in getattr(step, "stats_dtypes_shapes", {})]
    stored = earlier.stats["scaling"].values if "scaling" in earlier.stats else np.zeros((1, 1, 0))
    stored = np.median(stored[:, -1].reshape(len(stored), -1), axis=0)
    restored = []
    for step, scale in zip(scaled, stored, strict=True) if len(scaled) == len(stored) else ():
        if type(step) is pm.Metropolis:
            # Only the mean of a vector's scales is stored. They are taken to follow its spread.
            spread = _as_rows(points, step.vars).std(axis=1).mean(axis=0)
            shares = spread / spread.mean() if step.elemwise_update and spread.all() else np.ones(1)
            step.scaling = scale * shares
            vars(step).get("_untuned_settings", {}).update(scaling=step.scaling)
            restored.append(step)
    untuned = list | pm.NUTS | pm.BinaryGibbsMetropolis | pm.CategoricalGibbsMetropolis
    return 0 if all(s in restored or isinstance(s, untuned) for s in steps) else budget


def _stored(earlier: EarlierRun, *names: str) -> Any:
    return next((earlier.stats[name].values for name in names if name in earlier.stats), None)


def nuts_limits(step: Any, earlier: EarlierRun) -> dict[str, Any]:
    """Give the options of the user's NUTS step, or else the depth that nutpie had."""
    if not isinstance(step, list):
        return {name: getattr(step, name) for name in ("target_accept", "max_treedepth")}
    settings = json.loads(earlier.stats.attrs.get("inference_library_settings", "{}"))
    depth = settings.get("settings", {}).get("maxdepth")
    return {} if depth is None else {"max_treedepth": depth}


class ResumedNUTS:
    """NUTS for some value ``variables`` of a model, given ``points`` of the earlier run."""

    def __init__(
        self, model: Any, variables: list[Any], earlier: EarlierRun, points: Values
    ) -> None:
        self._model, self._variables, self._earlier, self._points = (
            model,
            variables,
            earlier,
            points,
        )
        gradient = model.dlogp([model.values_to_rvs[each] for each in variables])
        self._density = model.compile_fn(
            [model.logp(), gradient], inputs=model.value_vars, on_unused_input="ignore"
        )
        rows = _as_rows(points, variables)
        self._places = rows.shape[:2]
        self._deviations = (rows - rows.mean(axis=1, keepdims=True)).reshape(-1, rows.shape[2])
        self._sizes = _stored(earlier, "step_size_bar", "step_size")
        self._accepted = _stored(earlier, "acceptance_rate", "mean_tree_accept")

    def last_densities(self) -> list[float]:
        """Give the model's log density at each chain's last draw."""
        lasts = (_point(self._points, chain, -1) for chain in range(self._earlier.chains))
        return [density for density, _ in map(self._density, lasts)]

    def _variances(self) -> Floats:
        variances = (self._deviations**2).mean(axis=0)
        if "mean_tree_accept" in self._earlier.stats:
            # nutpie's mass matrix is the root of the draws' variance over that of their gradients.
            points = (_point(self._points, *place) for place in np.ndindex(self._places))
            squares = np.mean([gradient**2 for _, gradient in map(self._density, points)], axis=0)
            variances = np.sqrt(variances / np.where(squares > 0, squares, np.inf))
        return np.where(variances > 0, variances, 1.0)

    def _accepts_as_before(self, step: Any, trials: int) -> bool:
        fresh, point, rates = step.sampling_state, _point(self._points, 0, -1), []
        step.tune = False
        for _ in range(trials):
            point, (stats,) = step.step(point)
            rates.append(stats["mean_tree_accept"])
        step.sampling_state = fresh
        return not rates or bool(np.mean(rates) >= np.mean(self._accepted) - ACCEPTANCE_LOST)

    def step(self, options: dict[str, Any], budget: int) -> tuple[Any, int]:
        """Give the step, and how much of the ``budget`` of tuning draws it needs.

        The stored step size suits only a mass matrix like the earlier one. So a diagonal one is
        tried, and then a dense one. If neither accepts as before, the step size is tuned again.
        """
        import pymc as pm
        from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag, QuadPotentialFull

        variances, deviations = self._variances(), self._deviations
        options = {**options, "model": self._model, "initial_point": _point(self._points, 0, -1)}
        potentials = []
        if self._sizes is not None and self._accepted is not None:
            options["step_scale"] = np.median(self._sizes[:, -1]) * len(variances) ** 0.25
            potentials.append(lambda: QuadPotentialDiag(variances))
            if len(variances) <= min(MOST_DENSE, len(deviations) / DRAWS_A_DIMENSION):
                covariance = deviations.T @ deviations / len(deviations)
                potentials.append(lambda: QuadPotentialFull(covariance + np.diag(1e-9 * variances)))
        for potential in potentials:
            step = pm.NUTS(self._variables, potential=potential(), adapt_step_size=False, **options)
            trials = min(TRIAL_STEPS, budget // 2)
            if self._accepts_as_before(step, trials):
                return step, 0
            budget -= trials
        return pm.NUTS(self._variables, potential=QuadPotentialDiag(variances), **options), budget
