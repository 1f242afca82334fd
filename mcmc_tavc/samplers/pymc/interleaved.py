"""Advancing PyMC's chains side by side in one process.

By itself, PyMC finishes one chain before it starts the next. A checkpoint holds the draws that
all chains have, so it would stay empty until the last chain had started.
"""

import io
import pickle
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any

from mcmc_tavc.samplers.libraries import internal


def _copy_of(step: Any) -> Any:
    """Copy a step's own state. The copy shares the model and its compiled functions.

    That is safe, because a step sets every input of those functions before it calls them.
    """
    import cloudpickle
    import pymc as pm
    from pymc.model.core import ValueGradFunction
    from pytensor.graph.basic import Variable

    compiled = internal("pytensor", "pytensor.compile:Function")
    shared = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: object) -> int | None:
            if not isinstance(part, compiled | ValueGradFunction | Variable | pm.Model):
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


def sample_interleaved(
    *,
    draws: int,
    tune: int,
    step: Any,
    traces: Sequence[Any],
    start: Sequence[Any],
    rngs: Sequence[Any],
    model: Any,
    callback: Callable[..., None],
    **_: Any,
) -> None:
    """Do what PyMC's ``_sample_many`` does, but take one draw from each chain in turn."""
    iterate = internal("pymc", "pymc.sampling.mcmc:_iter_sample")
    shared = {"draws": draws, "tune": tune, "model": model, "callback": callback}
    with ExitStack() as stack:
        chains = []
        for chain, trace in enumerate(traces):
            own_step = _copy_of(step) if len(traces) > 1 else step
            own = {"chain": chain, "trace": trace, "start": start[chain], "rng": rngs[chain]}
            chains.append(stack.enter_context(closing(iterate(step=own_step, **own, **shared))))
        for _draws in zip(*chains, strict=False):
            pass
