"""Giving PyMC's step methods back what an earlier run's tuning had found."""

import json
from typing import Any

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.monitor.scalars import Values
from mcmc_tavc.run.earlier import EarlierRun
from mcmc_tavc.samplers.pymc_same_model import check_density, check_fingerprint

# A mass matrix is tried for this many steps, and passes if it accepts at most this much less
# often than the earlier run did.
TRIAL_STEPS, ACCEPTANCE_LOST = 30, 0.2
MOST_DENSE = 500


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


def _limits_of_nutpie(earlier: EarlierRun) -> dict[str, Any]:
    settings = json.loads(earlier.stats.attrs.get("inference_library_settings", "{}"))
    depth = settings.get("settings", {}).get("maxdepth")
    return {} if depth is None else {"max_treedepth": depth}


def resumed_nuts(
    given: Any,
    options: dict[str, Any],
    earlier: EarlierRun,
    points: Values,
    budget: int,
    seed: int,
    alone: bool,
) -> tuple[Any, int]:
    """Give NUTS for the variables of ``given``, a step or a list, and the tuning that it needs.

    The stored step size suits only a mass matrix like the earlier one. So a diagonal one is tried,
    and then a dense one. If neither accepts as often as before, the step size is tuned again.
    """
    import pymc as pm
    from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag, QuadPotentialFull

    variables, last = getattr(given, "vars", given), _point(points, 0, -1)
    own = {
        name: getattr(given, name)
        for name in ("target_accept", "max_treedepth")
        if hasattr(given, name)
    }
    options = {**_limits_of_nutpie(earlier), **own, **options, "initial_point": last, "rng": seed}
    rows = _as_rows(points, variables)
    deviations = (rows - rows.mean(axis=1, keepdims=True)).reshape(-1, rows.shape[2])
    variances = (deviations**2).mean(axis=0)
    variances = np.where(variances > 0, variances, 1.0)
    sizes = _stored(earlier, "step_size_bar", "step_size")
    accepted = _stored(earlier, "acceptance_rate", "mean_tree_accept")

    density = options["model"].compile_fn(
        [
            options["model"].logp(),
            options["model"].dlogp([options["model"].values_to_rvs[v] for v in variables]),
        ],
        inputs=options["model"].value_vars,
        on_unused_input="ignore",
    )
    now = [density(_point(points, chain, -1))[0] for chain in range(earlier.chains)]
    if alone and not check_density(earlier, now):
        check_fingerprint(options["model"], earlier)
    if "mean_tree_accept" in earlier.stats and len(deviations) > earlier.chains:
        # nutpie's mass matrix is the root of the draws' variance over that of their gradients.
        gradients = np.array([density(_point(points, *at))[1] for at in np.ndindex(rows.shape[:2])])
        variances = np.sqrt(variances / np.maximum((gradients**2).mean(axis=0), 1e-300))

    def nuts(potential: Any, adapt: bool) -> Any:
        step_scale = 0.25 if sizes is None else np.median(sizes[:, -1]) * len(variances) ** 0.25
        return pm.NUTS(
            variables, potential=potential, step_scale=step_scale, adapt_step_size=adapt, **options
        )

    def passes(step: Any) -> bool:
        fresh, point, rates = step.sampling_state, last, []
        step.tune = False
        for _ in range(min(TRIAL_STEPS, budget)):
            point, (stats,) = step.step(point)
            rates.append(stats["mean_tree_accept"])
        step.sampling_state = fresh
        return not rates or bool(np.mean(rates) >= np.mean(accepted) - ACCEPTANCE_LOST)

    if sizes is not None and accepted is not None:
        if passes(step := nuts(QuadPotentialDiag(variances), False)):
            return step, 0
        budget -= min(TRIAL_STEPS, budget)
        if len(variances) <= min(MOST_DENSE, len(deviations) / 5):
            covariance = deviations.T @ deviations / len(deviations) + np.diag(1e-9 * variances)
            if passes(step := nuts(QuadPotentialFull(covariance), False)):
                return step, 0
            budget -= min(TRIAL_STEPS, budget // 2)
    return nuts(QuadPotentialDiag(variances), True), budget
