"""What tuning has found in PyMC's step methods: reading it in each chain, and putting it back.

A state is a dict of arrays. Each name starts with the step method's class and its variables, so
a state never reaches a step method that it does not belong to.
"""

import os
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.run.metric import stacked_metrics
from mcmc_tavc.samplers.internals import PROPOSAL_HISTORY
from mcmc_tavc.samplers.pymc.choice import step_methods
from mcmc_tavc.samplers.pymc.workers import end_with_parent

StepState = Mapping[str, Any]

# The attributes that tuning changes in the Metropolis family and in Slice.
TUNED_ATTRIBUTES = ("scaling", "lamb", "w")
# nutpie adds the log determinant of its metric to the energy. PyMC's NUTS, going on from nutpie's
# draws, finds that amount under this name. Without it, the jump would look like a low E-BFMI.
ENERGY_OFFSET = "energy_offset"
# Above this dimension, a dense metric is too large to be stored at every save.
MAX_DENSE_DIMENSION = 2000


def state_name(method: Any, part: str, class_name: str | None = None) -> str:
    """Name a part of a step method's state, as in ``Metropolis_1a2b3c4d_scaling``."""
    variables = " ".join(variable.name for variable in method.vars)
    return f"{class_name or type(method).__name__}_{zlib.crc32(variables.encode()):08x}_{part}"


def is_hamiltonian(method: Any) -> bool:
    """Tell whether a step method has a metric and a step size."""
    from pymc.step_methods.hmc.base_hmc import BaseHMC

    return isinstance(method, BaseHMC)


def tuned_parts(method: Any) -> list[str]:
    """List the parts of a step method that tuning changes, as far as we know its class."""
    if is_hamiltonian(method):
        return ["step_size", "inverse_mass"]
    is_built_on_pymc = any(
        kind.__module__ in ("pymc.step_methods.metropolis", "pymc.step_methods.slicer")
        for kind in type(method).__mro__
    )
    return [name for name in TUNED_ATTRIBUTES if is_built_on_pymc and hasattr(method, name)]


def _read_state(step: Any, point: Mapping[str, Any]) -> StepState:
    state = {}
    for method in step_methods(step):
        if not is_hamiltonian(method):
            for part in tuned_parts(method):
                state[state_name(method, part)] = np.array(getattr(method, part), float)
            continue
        dimension = sum(np.size(point[variable.name]) for variable in method.vars)
        inverse_mass = _inverse_mass(method.potential, dimension)
        if inverse_mass is not None:
            state[state_name(method, "inverse_mass")] = inverse_mass
            state[state_name(method, "step_size")] = np.array(method.step_adapt.current(False))
    return state


def _inverse_mass(potential: Any, dimension: int) -> Floats | None:
    """Give the diagonal or the whole of a metric. Every class of metric shows it as velocity."""

    def velocity(momentum: Floats) -> Floats:
        return np.array(potential.velocity(momentum.astype(potential.dtype)), float)

    diagonal = velocity(np.ones(dimension))
    # Powers of 2 are multiplied exactly.
    other_momentum = 2.0 ** np.random.default_rng(0).permutation(np.arange(dimension) % 16)
    if np.array_equal(velocity(other_momentum), diagonal * other_momentum):
        return diagonal
    if dimension > MAX_DENSE_DIMENSION:
        return None
    return np.array([velocity(unit) for unit in np.eye(dimension)])


def stacked_states(states: Sequence[StepState]) -> dict[str, NDArray[Any]]:
    """Join the chains' states into arrays (chain, ...). A part that some chain lacks is dropped."""
    arrays = {}
    for name in states[0]:
        if not all(name in state for state in states):
            continue
        parts = [state[name] for state in states]
        is_metric = name.endswith("inverse_mass")
        arrays[name] = (
            stacked_metrics(parts) if is_metric else np.stack(np.broadcast_arrays(*parts))
        )
    return arrays


class StatsWithState(list[Any]):
    """The statistics of a chain's first draw after tuning, which carry its ``state`` to us."""

    state: StepState


class StatefulStep:
    """Stands in for the step of ``pm.sample``, in whichever process a chain runs.

    It reports the chain's state after tuning. If a run is resumed, it first gives each chain its
    own earlier state. PyMC tells a step only its random generator, so that identifies the chain.

    Parameters
    ----------
    step
        The step method or compound step.
    generators : list of numpy.random.Generator
        The generator that PyMC has made for each chain.
    earlier_states : list of dict
        The state that each chain is to start with. The list may be empty.
    """

    def __init__(
        self, step: Any, generators: Sequence[Any], earlier_states: Sequence[StepState]
    ) -> None:
        self._step = step
        self._states_by_generator = {
            _identity(generator): state
            for generator, state in zip(generators, earlier_states, strict=False)
        }
        self._earlier_state: StepState = {}
        self._main_process = os.getpid()
        self._replaced_potentials: dict[int, Any] = {}
        self._must_restore = False
        self._must_report = False

    def __getattr__(self, name: str) -> Any:
        if name == "_step":  # Unpickling asks before the attribute exists.
            raise AttributeError(name)
        return getattr(self._step, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
            return
        if name == "sampling_state":
            # PyMC resets the step for the next chain, and expects the metric that it had.
            self._put_back_potentials()
        setattr(self._step, name, value)

    def setup_chain(self, generator: Any, *lengths: int) -> None:
        """Start a chain, on PyMC 6."""
        self._start_chain(generator)
        self._step.setup_chain(generator, *lengths)

    def set_rng(self, generator: Any) -> None:
        """Start a chain, on PyMC 5."""
        self._start_chain(generator)
        self._step.set_rng(generator)

    def _start_chain(self, generator: Any) -> None:
        if os.getpid() != self._main_process:
            end_with_parent()
        self._earlier_state = self._states_by_generator.get(_identity(generator), {})
        # PyMC is about to reset the tuning, so the state must wait for the first step.
        self._must_restore = True

    def stop_tuning(self) -> None:
        """End tuning. If that was only for another step method, undo its effect on the known."""
        self._step.stop_tuning()
        self._must_restore = True
        self._must_report = True

    def step(self, point: Any) -> tuple[Any, list[Any]]:
        """Take one step."""
        if self._must_restore:
            self._must_restore = False
            self._restore()
        point, stats = self._step.step(point)
        if ENERGY_OFFSET in self._earlier_state and "energy" in stats[0]:
            stats[0]["energy"] += self._earlier_state[ENERGY_OFFSET]
        if self._must_report:
            self._must_report = False
            stats = StatsWithState(stats)
            stats.state = _read_state(self._step, point)
        return point, stats

    def _restore(self) -> None:
        from mcmc_tavc.samplers.pymc.potential import use_step_size

        for index, method in enumerate(step_methods(self._step)):
            for part in [*tuned_parts(method), "history"]:
                value = self._earlier_state.get(state_name(method, part))
                if value is None:
                    continue
                if part == "inverse_mass":
                    self._replaced_potentials.setdefault(index, method.potential)
                    _set_metric(method, value)
                elif part == "step_size":
                    use_step_size(method, float(value))
                elif part == "history":
                    PROPOSAL_HISTORY.set(method, list(value))
                else:
                    setattr(method, part, np.array(value) if np.ndim(value) else float(value))

    def _put_back_potentials(self) -> None:
        from mcmc_tavc.samplers.pymc.potential import use_potential

        methods = list(step_methods(self._step))
        for index, potential in self._replaced_potentials.items():
            use_potential(methods[index], potential)
        self._replaced_potentials = {}


def _identity(generator: Any) -> str:
    return str(generator.bit_generator.state["state"])


def _set_metric(method: Any, inverse_mass: Floats) -> None:
    from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag, QuadPotentialFull

    from mcmc_tavc.samplers.pymc.potential import use_potential

    kind = QuadPotentialDiag if inverse_mass.ndim == 1 else QuadPotentialFull
    old = method.potential
    use_potential(method, kind(inverse_mass, dtype=old.dtype, rng=old.rng))
