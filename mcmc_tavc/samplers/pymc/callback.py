"""A monitor that PyMC's own samplers can call."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.report import warn
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.settings import new_state
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import Order, Storage
from mcmc_tavc.samplers.pymc.trace import Traces


class TAVCCallback(Monitor):
    """A `Monitor` to pass as ``pm.sample(callback=...)``, for one run.

    It follows constrained values and Deterministics after tuning, with the model's labels.
    PyMC calls it with its own samplers only, and on PyMC 6 a callback switches the default
    sampler from nutpie to those; `sample` has neither limit.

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
                "stop= needs chains= and cores=, the same as given to pm.sample, which does not "
                "tell its callback. mt.sample(stop=...) takes care of this."
            )
        self.__setstate__({"state": state})
        self._order = Order.IN_TURN if 1 in (cores, chains) else Order.TOGETHER

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_sequential": self._order is Order.IN_TURN}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        super().__setstate__(stored)
        self._order = Order.IN_TURN if stored.get("_sequential") else Order.TOGETHER
        self._traces, self._feeding = Traces(), threading.RLock()
        self._controller: Controller | None = None
        self._failure_told = False

    def __call__(self, trace: Any, draw: Any) -> None:
        """Take note of a draw."""
        with self._feeding:
            chain = self._traces.chains.get(draw.chain)
            if chain is None or draw.draw_idx < chain.calls:
                self._open(trace, draw)
            assert self._controller is not None
            stop = self._traces.note(draw, self._controller)
            if self._controller.outcome.monitor_failed and not self._failure_told:
                self._failure_told = True
                warn(" ".join(self._controller.outcome.notes))
        if stop:
            raise KeyboardInterrupt

    def _open(self, trace: Any, draw: Any) -> None:
        """Meet a chain. Mistakes in the settings are raised here, before there is a run to lose."""
        with super().judged() as judge:
            state = judge.state
        if draw.chain in self._traces.chains or (state.chains and self._controller is None):
            raise RuntimeError(
                "This TAVCCallback already holds a run, and would mix it with the new one. "
                "Make a new callback for each call of pm.sample."
            )
        chain = self._traces.add(draw.chain, trace)
        if self._controller is None:
            self._traces.expected = state.expected_chains or 0
            order = self._order if state.stop and chain.in_memory else Order.FREE
            storage = Storage.SOURCE if chain.in_memory else Storage.NOBODY
            controller = Controller(RunSettings(state), self._traces, order, storage)
            try:
                controller.lay_out(chain.no_draws(), *chain.labels())
            except Exception:
                self._traces = Traces()
                raise
            self._controller = controller
            controller.start()
            if state.stop and not chain.in_memory:
                kind = type(trace).__name__
                warn(f"Stopping would lose draws of a {kind}, so it is only watched.")
        if state.expected_chains is not None and draw.chain >= state.expected_chains:
            warn(
                f"pm.sample runs more than the chains={state.expected_chains} given to "
                "TAVCCallback, so the stop rule cannot be relied on."
            )
            state.expected_chains, self._controller.order = None, Order.FREE

    @contextmanager
    def judged(self) -> Iterator[Judge]:
        """Give the judge of all draws so far, which are read from PyMC's traces."""
        with self._feeding, super().judged() as judge:
            yield judge if self._controller is None else self._controller.current()

    @property
    def status(self) -> Status:
        """What holds the run back, judged on the draws in PyMC's traces."""
        with self.judged() as judge:
            return judge.verdict(margin=not (self._controller and self._controller.length_is_set))

    def explain_no_draws(self) -> None:
        """Say why there is nothing to estimate from."""
        if self._controller is not None:
            return super().explain_no_draws()
        raise RuntimeError(
            "PyMC has not called this TAVCCallback. It never does with DEMetropolis or with "
            "another nuts_sampler than 'pymc'. Use mt.sample, or mt.summary after the run."
        )
