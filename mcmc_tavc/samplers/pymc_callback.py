"""A monitor that PyMC's own samplers can call.

KeyboardInterrupt is the only way to stop PyMC, and used naively it loses chains: PyMC keeps
the subset that maximises chains times shortest length. So all chains are cut to one length
first. Run in parallel, that is the length at which the draws they all have meet the rule.
Run one after another, the first chain picks it from its share of the target.
"""

from typing import Any

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.report import warn
from mcmc_tavc.data.selection import Names
from mcmc_tavc.monitor.history import History
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.row import as_labels
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.schedule import Schedule
from mcmc_tavc.samplers.pymc_trace import TracedChain

# Draws that no check is waiting for are fed in blocks of a quarter of the run, within these.
SMALLEST_BLOCK, LARGEST_BLOCK = 100, 4096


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
        super().__init__(var_names, estimator, stop, chains)
        if cores is not None:
            check_count("cores", cores, 1)
        if stop is not None and (chains is None or cores is None):
            raise ValueError(
                "stop= needs chains= and cores=, the same as given to pm.sample, which does not "
                "tell its callback. mt.sample(stop=...) takes care of this."
            )
        self._sequential = 1 in (cores, chains)
        self._traced: dict[int, TracedChain] = {}
        self._schedule = Schedule(stop)
        self._may_stop = stop is not None
        self._stop_length: int | None = None
        self._stopped_by: str | None = None
        self._until_feed = SMALLEST_BLOCK
        self._failed = False
        self._earlier_divergences = 0

    @property
    def divergences(self) -> int:
        """Number of divergent draws after tuning, over all chains."""
        return self._earlier_divergences + sum(c.divergences for c in list(self._traced.values()))

    def __call__(self, trace: Any, draw: Any) -> None:
        """Take note of a draw."""
        chain = self._traced.get(draw.chain)
        if chain is None or draw.draw_idx < chain.calls:
            chain = self._open(trace, draw)
        chain.calls += 1
        if draw.tuning:
            chain.tuned += 1
            return
        try:
            chain.note(draw)
            if not self._failed:
                self._watch(chain)
        except Exception as error:
            self._fail(error)
        if self._stop_length is not None and chain.available >= self._stop_length:
            raise KeyboardInterrupt

    def _open(self, trace: Any, draw: Any) -> TracedChain:
        """Meet a chain. Mistakes in the settings are raised here, before there is a run to lose."""
        if draw.chain in self._traced or (self._record.chains and not self._traced):
            raise RuntimeError(
                "This TAVCCallback already holds a run, and would mix it with the new one. "
                "Make a new callback for each call of pm.sample."
            )
        chain = TracedChain(trace)
        with self._lock:
            if not self._traced:
                self._start_clock()
                self._adopt_labels(trace.model, chain)
            if self._may_stop and not chain.in_memory:
                self._may_stop = False
                warn(
                    f"Stopping would lose draws of a {type(trace).__name__}, so it is only watched."
                )
            if self.chains is not None and draw.chain >= self.chains:
                warn(
                    f"pm.sample runs more than the chains={self.chains} given to TAVCCallback, "
                    "so the stop rule cannot be relied on."
                )
                self._record.expected_chains, self._may_stop = None, False
            self._traced[draw.chain] = chain
        return chain

    def _adopt_labels(self, model: Any, chain: TracedChain) -> None:
        dims = {n: list(d) for n, d in model.named_vars_to_dims.items() if n in chain.names}
        used = {dim for names in dims.values() for dim in names}
        self._record.dims = dims
        self._record.coords = {
            dim: as_labels(labels)
            for dim, labels in model.coords.items()
            if dim in used and labels is not None
        }
        self._lay_out(chain.no_draws())

    def _fail(self, error: Exception) -> None:
        if not self._failed:
            self._failed = True
            warn(f"The monitor failed, and sampling goes on without it: {error!r}.")

    def _watch(self, chain: TracedChain) -> None:
        # Only the first of several chains in a row can choose their length.
        alone = len(self._traced) == 1
        if self._may_stop and self._stop_length is None and (alone or not self._sequential):
            share = (self.chains or 1) if self._sequential else 1
            if chain.available == self._schedule.due or self._out_of_time(share):
                self._check(share)
            return
        self._until_feed -= 1
        if self._until_feed == 0:
            self._schedule.status = self.status
            fed = sum(self._record.lengths.values())
            self._until_feed = min(max(fed // 4, SMALLEST_BLOCK), LARGEST_BLOCK)

    def _check(self, share: int) -> None:
        """Judge the draws that all running chains have, if they are enough for a check."""
        if len(self._traced) * share != self.chains:
            return
        length = min(chain.available for chain in self._traced.values())
        if length < (self._schedule.least if self._out_of_time(share) else self._schedule.due):
            return
        with self._lock:
            self._feed_up_to(length)
            self._schedule.record(length, self._judge(share))
            if stopped_by := self._schedule.stopped_by:
                self._stopped_by = stopped_by
                self._stop_length = length
                for chain in self._traced.values():
                    chain.cut(length)

    def _feed_up_to(self, length: int | None) -> None:
        record = self._record
        fed = {name: c.state.n + c.state.held_back for name, c in record.chains.items()}
        if length is not None and max(fed.values(), default=0) > length:
            # A read in mid-run took in draws beyond this check, so start again.
            record.chains, record.history, fed = {}, History(), {}
        blocks = {}
        for name, chain in self._traced.items():
            start, stop = fed.get(name, 0), chain.available if length is None else length
            if stop > start:
                blocks[name] = chain.block(start, stop)
        if blocks:
            self._extend_all(blocks)

    def _catch_up(self) -> None:
        self._feed_up_to(None)

    def _nothing_seen(self) -> None:
        if self._traced:
            super()._nothing_seen()
        else:
            raise RuntimeError(
                "PyMC has not called this TAVCCallback. It never does with DEMetropolis or with "
                "another nuts_sampler than 'pymc'. Use mt.sample, or mt.summary after the run."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {
            **super().__getstate__(),
            "_earlier_divergences": self.divergences,
            "_sequential": self._sequential,
            "_may_stop": self._may_stop,
            "_schedule": Schedule(self.stop),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        TAVCCallback.__init__(self)
        vars(self).update(state)
