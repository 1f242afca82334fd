"""What a run takes over if it keeps no earlier draws, but need not start from nothing.

It comes from the fit of ``warm_start=``, from a job that was killed while it tuned, or from a
checkpoint whose attempt has been discarded.
"""

import json
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.core.estimate import Estimate
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.sampler_stats import is_sampled_coordinate, under_our_names
from mcmc_tavc.data.tavc_group import RecordedRun
from mcmc_tavc.estimators.estimator import Estimator
from mcmc_tavc.forms.form import Forms
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.metric import stacked_metrics
from mcmc_tavc.run.plan import Point
from mcmc_tavc.run.repair import have_same_shapes, stored_forms

POSITION_PREFIX = "position_of_"
VARIANCE_PREFIX = "variance_of_"
# A tuning that goes on without the sampler's state takes at least this many draws, and this share.
LEAST_TUNE = 50
LEAST_TUNE_SHARE = 0.1


@dataclass(frozen=True)
class HeadStart:
    """Where the chains start, and what is known of their tuning. An adapter calls `located`.

    Attributes
    ----------
    is_warm : bool
        Whether the user has asked for it, with ``warm_start=``.
    fit : EarlierRun, optional
        One earlier draw for each chain.
    points : sequence
        The position of each chain. It is empty until the head start is located.
    arrays : dict
        What a killed job has saved of its tuning, as arrays (chain, ...).
    tuned : int
        The tuning draws that the present attempt has made already.
    attempts : list of dict
        The attempts so far, as the attribute ``tuning`` has them.
    lost_chains : sequence of int
        These are not to go on from where they are.
    inverse_mass, step_size, steps_per_draw, ess_per_draw, moments
        What the earlier fit had, if it tells. The ESS is that of the slowest scalar's mean.
        ``moments`` has each variable's mean and sd.
    refusal : str
        Why none of this can be used, or "" if it can.
    """

    is_warm: bool = False
    fit: EarlierRun | None = None
    points: Sequence[Point | None] = ()
    forms: Forms = field(default_factory=dict)
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    tuned: int = 0
    attempts: Sequence[Mapping[str, Any]] = ()
    lost_chains: Sequence[int] = ()
    inverse_mass: Floats | None = None
    step_size: float | None = None
    steps_per_draw: float = np.inf
    ess_per_draw: float = 0.0
    moments: Mapping[Hashable, tuple[Floats, Floats]] = field(default_factory=dict)
    refusal: str = ""

    @classmethod
    def of_fit(cls, result: SamplingResult, chains: int) -> "HeadStart":
        """Take over from the user's ``warm_start``."""
        earlier = EarlierRun(result, "warm_start=", needs_sums=False)
        record = RecordedRun.of(result)
        if record is not None and record.was_denied and not record.describes_other_draws():
            return cls(is_warm=True, refusal="that fit has a serious problem")
        steps = under_our_names(earlier.block(0).stats).get("steps", np.array([np.inf]))
        metrics = _parts_of_state(earlier, "inverse_mass")
        step_sizes = _parts_of_state(earlier, "step_size")
        continuous = {name: own for name, own in earlier.values.items() if own.dtype.kind == "f"}
        estimates = map(_estimate_of, continuous.values())
        return cls(
            is_warm=True,
            fit=_one_draw_each(earlier, chains),
            forms=stored_forms(earlier.sampler_state),
            attempts=json.loads(earlier.recorded.get("tuning", "[]"))[-1:],
            inverse_mass=stacked_metrics(metrics).mean(axis=0) if metrics else None,
            step_size=float(np.median(step_sizes)) if step_sizes else None,
            steps_per_draw=float(steps.mean()),
            ess_per_draw=min(map(least_ess_per_draw, estimates), default=0.0),
            moments={
                name: (draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)))
                for name, draws in continuous.items()
            },
        )

    @classmethod
    def of_discarded(cls, earlier: EarlierRun, attempts: str) -> "HeadStart":
        """Take over from the draws of a checkpoint. The last of the ``attempts`` is to be made."""
        records = json.loads(attempts)
        return cls(
            fit=_one_draw_each(earlier, earlier.chains),
            forms=stored_forms(earlier.sampler_state),
            attempts=records,
            lost_chains=records[-2]["lost_chains"],
        )

    @classmethod
    def of_saved_tuning(cls, saved: xr.Dataset) -> "HeadStart":
        """Take over from a job that was killed while it tuned."""
        return cls(
            forms=stored_forms(saved),
            arrays={str(name): array.values for name, array in saved.items()},
            tuned=int(saved.attrs["tuned"]),
            attempts=json.loads(saved.attrs.get("tuning", "[]")),
        )

    def located(
        self,
        example: Point,
        own_forms: Forms,
        points_of: Callable[[EarlierRun, Forms], Sequence[Point]],
        dimension: int | None = None,
    ) -> "HeadStart":
        """Find the chains' points in a model that has this ``example`` of a point, and such forms.

        ``points_of`` transforms draws for the sampler. It is given no forms if the earlier ones do
        not fit, and then gives the non-centred form. The metric's ``dimension`` is by default the
        size of a point.
        """
        if self.refusal:
            return self
        forms = self.forms if have_same_shapes(self.forms, own_forms) else {}
        try:
            points = self._saved_points() if self.fit is None else points_of(self.fit, forms)
            for point in points:
                _check_point(point, example)
        except AnotherModel as error:
            return self.refused(error.cause)
        kept = [None if chain in self.lost_chains else own for chain, own in enumerate(points)]
        dimension = dimension or sum(np.size(values) for values in example.values())
        is_same_space = forms.keys() == self.forms.keys() == own_forms.keys()
        has_metric = is_same_space and np.shape(self.inverse_mass)[:1] == (dimension,)  # type: ignore[arg-type]
        inverse_mass = self.inverse_mass if has_metric else None
        return replace(self, points=kept, forms=forms, inverse_mass=inverse_mass)

    def refused(self, cause: str) -> "HeadStart":
        """Give a head start that has nothing but the reason why."""
        return HeadStart(self.is_warm, refusal=cause)

    def _saved_points(self) -> list[Point]:
        positions = self._with_prefix(POSITION_PREFIX)
        if not positions:
            raise AnotherModel("it was saved by another sampler")
        chains = zip(*positions.values(), strict=True)
        return [dict(zip(positions, map(np.array, own), strict=True)) for own in chains]

    @property
    def variances(self) -> Point:
        """The variance of each variable in the last tuning draws, within chains."""
        return {name: own.mean(axis=0) for name, own in self._with_prefix(VARIANCE_PREFIX).items()}

    def _with_prefix(self, prefix: str) -> dict[str, NDArray[Any]]:
        arrays = self.arrays.items()
        return {name.removeprefix(prefix): own for name, own in arrays if name.startswith(prefix)}

    def tune_left(self, tune: int) -> int:
        """Give the draws that are left of a tuning of this length."""
        least = min(tune, max(LEAST_TUNE, int(LEAST_TUNE_SHARE * tune)))
        return max(tune - self.tuned, least)


def arrays_of_points(chains: Sequence[Sequence[Point]]) -> dict[str, NDArray[Any]]:
    """Give what is saved of a tuning, from each chain's last points. It may be nothing yet."""
    if not chains or not all(chains):
        return {}
    arrays = {}
    for name in chains[0][-1]:
        recent = [[point[name] for point in own[len(own) // 2 :]] for own in chains]
        arrays[POSITION_PREFIX + name] = np.array([own[-1] for own in recent])
        with np.errstate(all="ignore"):
            arrays[VARIANCE_PREFIX + name] = np.array([np.var(own, axis=0) for own in recent])
    return arrays


def _check_point(point: Point, example: Point) -> None:
    for name in {*point, *example}:
        if name not in point or name not in example:
            raise AnotherModel(f"only one of the two models has {name!r}")
        old_shape, new_shape = np.shape(point[name]), np.shape(example[name])
        if old_shape != new_shape:
            raise AnotherModel(f"{name!r} had the shape {old_shape}, and now has {new_shape}")
        if not np.isfinite(point[name]).all():
            raise AnotherModel(f"the old values of {name!r} are not within its bounds")


def least_ess_per_draw(estimate: Estimate) -> float:
    """Give that of the slowest scalar, but no more than independent draws have."""
    return float(np.fmin.reduce(estimate.ess / estimate.n, initial=1.0))


def _estimate_of(draws: Floats) -> Estimate:
    """Estimate from one variable's draws (chain, draw, ...)."""
    return Estimator()(list(draws.reshape(*draws.shape[:2], math.prod(draws.shape[2:]))))


def _parts_of_state(earlier: EarlierRun, part: str) -> list[Floats]:
    """Give each chain's metric or step size, if the run has stored exactly one."""
    arrays = [own.values for name, own in earlier.sampler_state.items() if str(name).endswith(part)]
    return list(arrays[0]) if len(arrays) == 1 else []


def _one_draw_each(earlier: EarlierRun, chains: int) -> EarlierRun:
    """Give each new chain a draw of its own: the last of an old chain, or else an earlier one."""
    old_chains = np.arange(chains) % earlier.chains
    turns = np.arange(chains) // earlier.chains
    length = earlier.posterior.sizes["draw"]
    rows = length - 1 - turns * length // (2 * (turns.max() + 1))
    places = {"chain": xr.Variable("new", old_chains), "draw": xr.Variable("new", rows)}
    groups = {"posterior": earlier.posterior[list(earlier.values)]}
    if earlier.stats_follow_posterior:
        groups["sample_stats"] = earlier.stats[list(filter(is_sampled_coordinate, earlier.stats))]
    return EarlierRun(
        {
            name: group.drop_vars(["chain", "draw"], errors="ignore")
            .isel(places)
            .rename(new="chain")
            .expand_dims(draw=1)
            .transpose("chain", "draw", ...)
            for name, group in groups.items()
            if group
        },
        earlier.name,
    )
