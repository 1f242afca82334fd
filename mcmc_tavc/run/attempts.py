"""The one loop of every run: carry out a plan, and go on to the next while there is a remedy."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.plan import Plan, Position

Result = TypeVar("Result", covariant=True)


class Adapter(Protocol[Result]):
    """A compiled sampler. It carries out plans, and chooses nothing."""

    def run(self, plan: Plan) -> Result:
        """Tune and draw, until the controller stops the chains or discards the attempt."""

    def positions(self) -> Sequence[Sequence[Position]]:
        """Give each chain's last positions, up to the draw at which the attempt was discarded."""


def run_attempts(adapter: Adapter[Result], controller: Controller, plan: Plan) -> Result:
    """Give the adapter's result of the attempt that is kept.

    ``plan`` is the only one of a run that has no tuner. A resumed run has its start there.
    """
    tuner = controller.tuner
    if tuner is None:
        return adapter.run(plan)

    free = controller.settings.state.free
    assert free is not None
    plan = tuner.begin(dimension=sum(free.values()))
    while True:
        result = adapter.run(plan)
        if not controller.discarded:
            return result
        draws = controller.stop_length or 0
        plan = tuner.next_plan(adapter.positions(), draws, controller.gradients or 0)
        controller.start_next_attempt()
