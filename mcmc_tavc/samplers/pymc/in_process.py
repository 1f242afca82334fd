"""Running PyMC's chains in this process, in turn or side by side.

PyMC's own loop swallows Ctrl-C and starts the next chain. It also finishes one chain before it
starts another, while a checkpoint and a tuner need draws of all chains.
"""

import io
import pickle
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing, suppress
from typing import Any

from mcmc_tavc.samplers.internals import ITERATE_CHAIN


class LongEnough(Exception):
    """Raised by the callback when a chain has all the draws that it needs."""


def _copy_of(step: Any) -> Any:
    """Copy a step's own state. The copy shares the model and its compiled functions.

    That is safe, because a step sets every input of those functions before it calls them.
    """
    import cloudpickle
    import pymc as pm
    from pymc.model.core import ValueGradFunction
    from pytensor.compile import Function
    from pytensor.graph.basic import Variable

    from mcmc_tavc.samplers.pymc.reuse.functions import BoundFunction

    shared = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: object) -> int | None:
            if not isinstance(
                part, Function | BoundFunction | ValueGradFunction | Variable | pm.Model
            ):
                return None
            shared.append(part)
            return len(shared) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> object:
            return shared[index]

    buffer = io.BytesIO()
    try:
        Pickler(buffer).dump(step)
    except (pickle.PickleError, TypeError, AttributeError) as error:
        raise ValueError(
            f"checkpoint= needs a copy of the step method for each chain, but this one cannot be "
            f"copied: {error}. Use chains=1, or no checkpoint."
        ) from None
    buffer.seek(0)
    return Unpickler(buffer).load()


def _draws_of(chain: int, step: Any, options: Mapping[str, Any]) -> Generator[Any, None, None]:
    """Take one chain's draws. The ``options`` are those of PyMC's ``_sample_many``."""
    draws: Generator[Any, None, None] = ITERATE_CHAIN.get()(
        step=step,
        chain=chain,
        trace=options["traces"][chain],
        start=options["start"][chain],
        rng=options["rngs"][chain],
        **{name: options[name] for name in ("draws", "tune", "model", "callback")},
    )
    return draws


def sample_in_turn(*, step: Any, chains: int, **options: Any) -> None:
    """Finish each chain before the next one starts."""
    initial_state = step.sampling_state
    for chain in range(chains):
        step.sampling_state = initial_state
        with suppress(LongEnough):
            for _draw in _draws_of(chain, step, options):
                pass


def sample_side_by_side(*, step: Any, chains: int, **options: Any) -> None:
    """Take one draw from each chain, and then the next."""
    steps = [_copy_of(step) for _ in range(chains)] if chains > 1 else [step]
    with ExitStack() as stack:
        draws = [
            stack.enter_context(closing(_draws_of(chain, own_step, options)))
            for chain, own_step in enumerate(steps)
        ]
        for _one_of_each in zip(*draws, strict=False):
            pass
