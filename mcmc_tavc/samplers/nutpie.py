"""`sample` with nutpie, which calls no callback but can be inspected while it runs."""

import threading
import time
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.report import warn
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.data.padding import CHAIN_LENGTHS
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.run.display import LiveDisplay
from mcmc_tavc.run.schedule import Schedule
from mcmc_tavc.run.view import ChainProgress
from mcmc_tavc.samplers.pymc_trace import is_transformed
from mcmc_tavc.samplers.result import Outcome, new_result, rectangle

# Inspecting copies the whole trace, so it is kept to a small share of the time.
FIRST_WAIT, WAIT_PER_INSPECTION = 0.1, 10

_patching = threading.RLock()


def _lengths(trace: Any) -> list[int]:
    """Count each chain's draws. nutpie pads short chains with NaN, which no step size is."""
    try:
        return list(
            np.isfinite(group_of(trace, "sample_stats")["step_size"].values).sum(axis=1).tolist()
        )
    except KeyError:
        return []


def _cut(trace: Any, chains: list[int], length: int) -> Any:
    """Keep these chains in every group, and this many draws after tuning."""
    groups = {}
    for name in group_names(trace):
        group = group_of(trace, name)
        draws = slice(None if name.startswith("warmup") else length)
        # The copy frees the draws that are cut off.
        groups[name] = group.isel(chain=chains, draw=draws, missing_dims="ignore").copy()
    cut = new_result(groups)
    cut.attrs = trace.attrs
    return cut


class NutpieRun:
    """One call of `sample`."""

    def __init__(self, monitor: Monitor, display: LiveDisplay, cap: int) -> None:
        self._monitor, self._display, self._cap = monitor, display, cap
        self._schedule = Schedule(monitor.stop)
        self._stopped_by = "cap"
        self._failed = False
        self._everything: xr.Dataset | None = None

    def run(self, arguments: dict[str, Any]) -> Outcome:
        """Call ``pm.sample``, standing in for ``nutpie.sample`` on this thread meanwhile.

        That leaves the meaning of every argument, and the groups of the result, to PyMC.
        """
        import nutpie
        import pymc as pm

        with _patching:
            original, thread = nutpie.sample, threading.current_thread()

            def sample(*model: Any, **options: Any) -> Any:
                if threading.current_thread() is not thread:
                    return original(*model, **options)
                # A chain that waits for a thread would start only when others reach the cap.
                cores = arguments["chains" if self._monitor.stop else "cores"]
                options.update(blocking=False, cores=cores, progress_bar=False)
                return self._follow(original(*model, **options))

            nutpie.sample = sample
            try:
                result = pm.sample(self._cap, **arguments)
            finally:
                nutpie.sample = original
        return Outcome(result, self._monitor, self._stopped_by, self._everything)

    def _follow(self, sampler: Any) -> Any:
        self._monitor._start_clock()
        self._display.show(self._progress(None, []), None, None)
        wait, trace = FIRST_WAIT, None
        try:
            while trace is None:
                try:
                    trace = sampler.wait(timeout=wait)
                    self._look(trace)
                except TimeoutError:
                    start = time.monotonic()
                    so_far = None if self._failed else sampler.inspect()
                    wait = max(FIRST_WAIT, WAIT_PER_INSPECTION * (time.monotonic() - start))
                    if so_far is not None and self._look(so_far):
                        trace = sampler.abort()
                    if self._monitor.stop and (limit := self._monitor.stop.max_time):
                        wait = min(wait, max(limit - self._monitor.elapsed, FIRST_WAIT))
        except KeyboardInterrupt:
            self._stopped_by = "interrupt"
            trace = sampler.abort() if trace is None else trace
        return self._trimmed(trace)

    def _look(self, trace: Any) -> bool:
        """Make every check that the draws so far allow, and tell whether to stop."""
        try:
            lengths, schedule = _lengths(trace), self._schedule
            common = min(lengths, default=0)
            while self._stopped_by == "cap" and not self._failed and schedule.least <= common:
                # When time is up, every draw counts.
                late = self._monitor._out_of_time()
                length = common if late else schedule.due
                if not schedule.length < length <= common:
                    break
                self._check(group_of(trace, "posterior"), length)
                self._stopped_by = schedule.stopped_by or self._stopped_by
            self._display.show(self._progress(trace, lengths), schedule.status, schedule.goal)
        except Exception as error:
            self._failed = True
            warn(f"The monitor failed, and sampling goes on without it: {error!r}.")
        return self._stopped_by != "cap"

    def _check(self, posterior: xr.Dataset, length: int) -> None:
        names = [name for name in posterior.data_vars if not is_transformed(name)]
        new = posterior[names].isel(draw=slice(self._schedule.length, length))
        self._monitor._extend_all({c: new.isel(chain=c) for c in range(new.sizes["chain"])})
        self._schedule.record(length, self._monitor.status)

    def _progress(self, trace: Any, lengths: list[int]) -> list[ChainProgress]:
        if not any(lengths):
            return [ChainProgress(chain, 0, True) for chain in range(self._monitor.chains or 0)]
        diverging = group_of(trace, "sample_stats")["diverging"].values
        return [
            ChainProgress(chain, n, n == 0, 0, int(diverging[chain, :n].sum()))
            for chain, n in enumerate(lengths)
        ]

    def _trimmed(self, trace: Any) -> Any:
        lengths = _lengths(trace)
        if not any(lengths):
            raise KeyboardInterrupt("Interrupted in tuning, with no draws to keep.")
        chains, length = rectangle(dict(enumerate(lengths)))
        if self._stopped_by in ("target", "max_time"):
            chains, length = list(range(len(lengths))), self._schedule.length
        elif sum(lengths) > len(chains) * length:
            posterior = group_of(trace, "posterior")
            exists = xr.DataArray(np.arange(max(lengths)) < np.c_[lengths], dims=("chain", "draw"))
            self._everything = posterior.where(exists).assign_attrs({CHAIN_LENGTHS: lengths})
        trace = _cut(trace, chains, length)
        whole = len(chains) == len(lengths) and not self._failed
        if whole and length > self._schedule.length:
            self._check(group_of(trace, "posterior"), length)  # For the display's last frame.
        self._display.finish(self._progress(trace, _lengths(trace)), self._schedule.status)
        return trace
