"""A monitor that PyMC's own samplers can call."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.report import warn
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.settings import new_state
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.orders import ChainOrder, FreeRunning, InTurn, Together
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.storage import NotStored, StoredBySource
from mcmc_tavc.samplers.pymc.points import free_variables
from mcmc_tavc.samplers.pymc.trace import TracedChain, Traces

if TYPE_CHECKING:
    from pymc.backends.base import IBaseTrace
    from pymc.sampling.parallel import Draw


class TAVCCallback(Monitor):
    """A `Monitor` to pass as ``pm.sample(callback=...)``, for one run.

    It follows constrained values and Deterministics after tuning, with the model's labels.
    Only PyMC's own samplers call a callback. So on PyMC 6, passing one switches the default
    sampler from nutpie to PyMC's NUTS. `sample` has neither limit.

    Parameters
    ----------
    var_names, estimator
        As in `Monitor`.
    stop : StopRule, optional
        End the run when this is met, keeping every chain.
    chains, cores : int, optional
        The same as given to ``pm.sample``, which does not pass them on. ``stop`` needs both.

    Examples
    --------
    >>> import pymc as pm
    >>> callback = mt.TAVCCallback()
    >>> with pm.Model():
    ...     mu = pm.Normal("mu")
    ...     idata = pm.sample(200, tune=200, chains=2, cores=1, callback=callback, quiet=True)
    >>> bool(np.isclose(callback.mcse()["mu"], mt.mcse(idata)["mu"]))
    True
    """

    def __init__(
        self,
        var_names: Names = None,
        estimator: str = "multiscale",
        stop: StopRule | None = None,
        chains: int | None = None,
        cores: int | None = None,
    ) -> None:
        state = new_state(var_names, estimator, stop, chains)
        if cores is not None:
            check_count("cores", cores, 1)
        if stop is not None and (chains is None or cores is None):
            raise ValueError(
                "stop= needs chains= and cores=, because pm.sample does not pass them to its "
                "callback. Give TAVCCallback the same values as pm.sample, or use "
                "mt.sample(stop=...), which does this for you."
            )
        self.__setstate__({"state": state, "_sequential": cores == 1 or chains == 1})

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_sequential": self._sequential}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        super().__setstate__(stored)
        self._sequential = bool(stored.get("_sequential"))
        self._traces = Traces()
        self._traces_lock = threading.RLock()
        self._controller: Controller | None = None
        self._warned_of_failure = False

    def __call__(self, trace: "IBaseTrace", draw: "Draw") -> None:
        """Count a draw, and interrupt PyMC if the chain is to stop."""
        with self._traces_lock:
            chain = self._traces.chains.get(draw.chain)
            # A draw's index that goes back means that another run has started.
            if chain is None or draw.draw_idx < chain.calls:
                self._add_chain(draw, trace)
            assert self._controller is not None
            must_stop = self._traces.on_draw(draw, self._controller)
            outcome = self._controller.outcome
            if outcome.monitor_failed and not self._warned_of_failure:
                self._warned_of_failure = True
                warn(" ".join(outcome.notes))
        if must_stop:
            raise KeyboardInterrupt

    def _add_chain(self, draw: "Draw", trace: "IBaseTrace") -> None:
        """Start to follow a chain at its first draw."""
        index = draw.chain
        with super().judged() as judge:
            state = judge.state
        holds_loaded_run = bool(state.chains) and self._controller is None
        if holds_loaded_run or index in self._traces.chains:
            raise RuntimeError(
                "This TAVCCallback already holds a run, and would mix it with the new one. "
                "Make a new callback for each call of pm.sample."
            )
        chain = TracedChain(trace)
        if self._controller is None:
            state.free = free_variables(chain.trace.model, draw.point, {})
            state.sampler = "pymc"
            self._controller = self._new_controller(state, chain)
            self._controller.start()
        self._traces.chains[index] = chain

        if len(self._traces.chains) == 1 and state.stop is not None and not chain.in_memory:
            warn(
                f"Stopping would lose draws of a {type(trace).__name__}, so the run is only "
                "watched, and the stop rule will not end it."
            )
        if state.expected_chains is not None and index >= state.expected_chains:
            warn(
                f"pm.sample runs more than the chains={state.expected_chains} given to "
                "TAVCCallback, so the stop rule cannot be relied on."
            )
            state.expected_chains = None
            self._controller.change_order(FreeRunning())

    def _new_controller(self, state: MonitorState, first_chain: TracedChain) -> Controller:
        """Make the controller. It raises any mistake in the settings, before a run can be lost."""
        settings = RunSettings(state)
        self._traces.expected_chains = settings.chains
        order: ChainOrder
        if state.stop is None or not first_chain.in_memory:
            order = FreeRunning()
        elif self._sequential:
            order = InTurn(settings.chains)
        else:
            order = Together()
        storage = StoredBySource(settings, self._traces) if first_chain.in_memory else NotStored()
        controller = Controller(settings, self._traces, order, storage)
        dims, coords = first_chain.labels()
        controller.lay_out(first_chain.example(), dims, coords)
        return controller

    @contextmanager
    def judged(self) -> Iterator[Judge]:
        """Read the newest draws from PyMC's traces, and give the judge of all draws so far."""
        with self._traces_lock, super().judged() as judge:
            if self._controller is None:
                yield judge
            else:
                self._controller.catch_up()
                yield self._controller.preview()

    @property
    def status(self) -> Status:
        """What holds the run back, judged on the draws in PyMC's traces."""
        with self.judged() as judge:
            controller = self._controller
            if controller is None:
                return judge.verdict()
            return controller.order.verdict_on_all(judge, controller.stop_length, thorough=False)

    def explain_no_draws(self) -> None:
        """Say why there is nothing to estimate from."""
        if self._controller is None:
            raise RuntimeError(
                "PyMC has not called this TAVCCallback. PyMC calls no callback with "
                "DEMetropolis, or with a nuts_sampler other than 'pymc'. Use mt.sample, or call "
                "mt.summary after the run."
            )
        super().explain_no_draws()
