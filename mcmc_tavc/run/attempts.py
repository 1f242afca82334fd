"""The one loop of every run: carry out a plan, and go on to the next while there is a remedy."""

import json
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from mcmc_tavc.data.background import Background, Density
from mcmc_tavc.problems import breaks, runaway
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.head_start import HeadStart
from mcmc_tavc.run.plan import Plan, Position
from mcmc_tavc.run.tuning_record import attempts_as_json

Result = TypeVar("Result", covariant=True)


class Adapter(Protocol[Result]):
    """A compiled sampler. It carries out plans, and chooses nothing."""

    def run(self, plan: Plan) -> Result:
        """Tune and draw, until the controller stops the chains or discards the attempt."""

    def positions(self) -> Sequence[Sequence[Position]]:
        """Give each chain's last positions, up to the draw at which the attempt was judged."""


class _CheckpointDiscarded(Exception):
    """The attempt that a checkpoint held is discarded, and the adapter was set up only to draw."""


def run_job(call: Callable[[], Result]) -> Result:
    """Make a sampling ``call``. If it discards its checkpoint's draws, make it again to tune."""
    try:
        return call()
    except _CheckpointDiscarded:
        pass
    return call()


def run_attempts(
    adapter: Adapter[Result], controller: Controller, plan: Plan, dimension: int | None = None
) -> Result:
    """Give the adapter's result of the attempt that is kept.

    ``plan`` is the only one of a run that has no tuner. A resumed run has its start there.
    The ``dimension`` is needed only if the free variables are not known.
    """
    tuner = controller.tuner
    if tuner is None:
        result = adapter.run(plan)
        if controller.discarded:
            _discard_checkpoint(controller)
        return result

    background = controller.settings.background
    tuner.has_hopeless_cause = lambda: _is_hopeless(background, adapter)
    plan = tuner.begin(dimension or sum((controller.settings.state.free or {}).values()))
    background.is_auto = True
    while True:
        background.target_accept = plan.target_accept
        background.is_dense = background.is_dense or plan.metric in ("dense", "learned")
        result = adapter.run(plan)
        if not controller.discarded:
            return result
        draws = controller.stop_length or 0
        plan = tuner.next_plan(adapter.positions(), draws, controller.gradients or 0)
        controller.start_next_attempt()


def _is_hopeless(background: Background, adapter: Adapter[Result]) -> bool:
    """Tell whether the density near the chains has a fault that no tuning can cure."""

    def test(density: Density) -> bool:
        named = [density.of_sampler(each.point) for own in adapter.positions() for each in own]
        order = np.random.default_rng(0).permutation(len(named))
        points = {name: np.array([named[row][name] for row in order]) for name in named[0]}
        return runaway.has_begun(background, density, points) or breaks.has_jump(density, points)

    return bool(background.probed("hopeless", 1, test))


def _discard_checkpoint(controller: Controller) -> None:
    reviewer, settings = controller.reviewer, controller.settings
    earlier, checkpoint = settings.earlier, settings.checkpoint
    assert reviewer is not None and earlier is not None and checkpoint is not None
    saved_gradients = json.loads(earlier.recorded["tuning"])[-1]["gradients"]
    draws = earlier.length + (controller.stop_length or 0)
    reviewer.next_plan([], draws, saved_gradients + (controller.gradients or 0))
    checkpoint.start_over(HeadStart.of_discarded(earlier, attempts_as_json(reviewer, 0, 0, None)))
    raise _CheckpointDiscarded
