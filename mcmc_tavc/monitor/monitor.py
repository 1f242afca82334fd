"""The monitor: streaming estimates over several chains, and a stop rule."""

import os
import threading
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.report import warn
from mcmc_tavc.data.layout import Layout
from mcmc_tavc.data.selection import Names
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.monitor import checkpoint
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.old_pickles import state_of_old_record
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, ScalarLayout, Values, as_blocks
from mcmc_tavc.monitor.settings import check_needs_no_draws, checked_keep, new_state
from mcmc_tavc.monitor.state import MonitorState, merged
from mcmc_tavc.monitor.status import Status


class Monitor:
    """Follow chains as they are drawn, in memory that does not grow.

    Chains may arrive in any order and at any pace. ESS and MCSE are those of the mean, and
    R-hat is split R-hat; with ``keep``, the rule also judges bulk ESS, tail ESS and
    rank-normalised R-hat. One thread may read a monitor while another feeds it.

    Parameters
    ----------
    var_names : str or list of str, optional
        The variables to follow, or with ``~`` to leave out. All numeric ones by default.
    estimator : {"multiscale", "prewhitened", "wu"}
        See `RecursiveTAVC`.
    stop : StopRule, optional
        The rule behind `should_stop`.
    chains : int, optional
        The number of chains to expect. Without it, the rule judges the chains seen so far.
    dims, coords : dict, optional
        Dimension names for each variable, and labels for each dimension.
    keep : int, optional
        Keep at most this many evenly thinned draws of each chain, and over half as many.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> monitor = mt.Monitor(stop=mt.StopRule(ess=1000), chains=2)
    >>> while not monitor.should_stop:
    ...     for chain in range(2):
    ...         monitor.extend(chain, {"mu": rng.normal(size=100)})
    >>> print(monitor.status)
    Target met: ESS ≥ 1,000, R-hat ≤ 1.01. No draws are kept, ...
    >>> float(monitor.mcse()["mu"].round(2))
    0.03
    """

    def __init__(
        self,
        var_names: Names = None,
        estimator: str = "multiscale",
        stop: StopRule | None = None,
        chains: int | None = None,
        *,
        dims: Dims | None = None,
        coords: Values | None = None,
        keep: int | None = None,
    ) -> None:
        state = new_state(var_names, estimator, stop, chains, dims, coords)
        state.keep = checked_keep(keep, stop, chains)
        if keep is None:
            check_needs_no_draws(stop, "pass keep=")
        self.__setstate__({"state": state})

    @contextmanager
    def judged(self) -> Iterator[Judge]:
        """Give the judge of all draws so far, with their ``state``, and hold off other threads.

        Every other method goes through this one, so a subclass can get its draws elsewhere.
        """
        with self._lock:
            yield self._judge

    @property
    def estimator(self) -> str:
        """Name of the estimator."""
        return self._judge.state.estimator

    @property
    def stop(self) -> StopRule | None:
        """The stop rule."""
        return self._judge.state.stop

    @property
    def chains(self) -> int | None:
        """The number of chains expected."""
        return self._judge.state.expected_chains

    @property
    def layouts(self) -> list[Layout]:
        """Name, shape and labels of each monitored variable; none before the first draw."""
        with self.judged() as judge:
            state = judge.state
            return list(state.scalars.layouts) if state.scalars and state.chains else []

    def update(self, chain: int | str, draw: Values, divergent: bool = False) -> None:
        """Add one draw, a dict of each variable's value, to a chain."""
        self._feed(chain, as_blocks(draw, single=True), int(bool(divergent)))

    def extend(self, chain: int | str, draws: Values, divergences: int = 0) -> None:
        """Add draws, a dict of arrays ``(n, *shape)`` or a Dataset, to a chain.

        Labelled draws are matched by their labels. ``divergences`` counts those that diverged.
        """
        self._feed(chain, as_blocks(draws, single=False), check_count("divergences", divergences))

    def _feed(self, chain: int | str, blocks: Values, divergences: int) -> None:
        with self.judged() as judge:
            judge.state.feed({chain: blocks})
            judge.state.chains[chain].sampler.divergences += divergences

    def explain_no_draws(self) -> None:
        """Say why there is nothing to estimate from."""
        warn("The monitor has too few draws to estimate from: it has seen none.")

    def _columns(self, of_kept_draws: bool) -> tuple[ScalarLayout, Columns] | None:
        """Read out, with the one warning about degenerate input."""
        with self.judged() as judge:
            state = judge.state
            if state.scalars is None or not state.chains:
                self.explain_no_draws()
                return None
            columns = judge.columns(of_kept_draws and state.keep is not None)
            report = judge.report()
        report.warn()
        return state.scalars, columns

    def _dataset(self, column: str) -> xr.Dataset:
        found = self._columns(of_kept_draws=False)
        if found is None:
            return xr.Dataset()
        scalars, columns = found
        return scalars.dataset(columns[column])

    def tavc(self) -> xr.Dataset:
        """Give the time-average variance constant, pooled over chains."""
        return self._dataset("tavc")

    def mcse(self) -> xr.Dataset:
        """Give the Monte Carlo standard error of the mean."""
        return self._dataset("mcse_mean")

    def ess(self) -> xr.Dataset:
        """Give the effective sample size of the mean."""
        return self._dataset("ess_mean")

    def rhat(self) -> xr.Dataset:
        """Give split R-hat. Each chain is split within 1/64 of its length from its middle."""
        return self._dataset("r_hat")

    def summary(self) -> pd.DataFrame:
        """Give a row per scalar, with those columns of `summary` that concern the mean.

        With ``keep``, the bulk and tail ESS are added, and ``r_hat`` is rank-normalised.
        """
        found = self._columns(of_kept_draws=True)
        if found is None:
            return pd.DataFrame()
        scalars, columns = found
        return pd.DataFrame(columns, index=scalars.labels())

    @property
    def draws(self) -> xr.Dataset:
        """The kept draws (chain, draw, ...), under their true numbers. Short chains end in NaN."""
        with self.judged() as judge:
            state = judge.state
            if state.keep is None:
                raise ValueError("This monitor keeps no draws. Make it with keep=, such as 1000.")
            if state.scalars is None:
                return xr.Dataset()
            kept = state.kept_draws()
            chains: dict[Hashable, dict[Hashable, Any]] = {}
            for chain, variables in zip(state.chains, kept.chains, strict=True):
                chains[chain] = {}
                for layout, draws in zip(state.scalars.layouts, variables, strict=True):
                    # Draws get their own type back, unless they hold NaN, which it may lack.
                    dtype = draws.dtype if np.isnan(draws).any() else state.dtypes[layout.name]
                    chains[chain][layout.name] = draws.astype(dtype).reshape(
                        len(draws), *layout.shape
                    )
            return state.scalars.draws_dataset(chains, kept.stride)

    @property
    def n_draws(self) -> dict[Hashable, int]:
        """Number of draws in each chain."""
        with self.judged() as judge:
            return judge.state.lengths

    @property
    def divergences(self) -> int:
        """Number of divergent draws, over all chains."""
        with self.judged() as judge:
            return judge.state.divergences

    @property
    def nbytes(self) -> int:
        """Size of the state, the history and the kept draws."""
        with self.judged() as judge:
            state = judge.state
            state.flush()
            history = sum(figures.nbytes for figures in state.history.checks.values())
            return history + sum(chain.nbytes for chain in state.chains.values())

    @property
    def history(self) -> xr.Dataset:
        """``mean``, ``mcse``, ``ess`` and ``rhat`` (check, parameter) at up to 48 checks.

        The coordinate ``draws`` counts the draws of all chains. The last check is the present,
        and ``fault`` is not 0 for a scalar that has no estimate then.
        """
        with self.judged() as judge:
            return judge.state.history_so_far()

    @property
    def elapsed(self) -> float:
        """Seconds since the first draw, without the time spent in a checkpoint."""
        return self._judge.state.elapsed

    @property
    def status(self) -> Status:
        """The verdict: its ``message``, ``reason``, ``problems``, ``draws_needed`` and more."""
        with self.judged() as judge:
            return judge.verdict()

    @property
    def should_stop(self) -> bool:
        """Whether the rule is met, or ends the run without: see `StopRule` and `status`."""
        return self.status.should_stop

    def __getstate__(self) -> dict[str, Any]:
        return {"state": _snapshot(self)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        state = stored["state"] if "state" in stored else state_of_old_record(stored)
        self._judge = Judge(state, state.kept_draws if state.keep else None)
        self._lock = threading.RLock()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF checkpoint. If that is cut short, the earlier file stays whole."""
        checkpoint.save(_snapshot(self), path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Monitor":
        """Resume from a checkpoint."""
        return _monitor_of(checkpoint.load(path))

    @staticmethod
    def merge(monitors: Iterable["Monitor"]) -> "Monitor":
        """Join monitors with the same settings that saw different chains, into a new one.

        The new monitor starts a new history.
        """
        return _monitor_of(merged([_snapshot(monitor) for monitor in monitors]))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {sum(self.n_draws.values()):,} draws. {self.status}>"


def _snapshot(monitor: Monitor) -> MonitorState:
    with monitor.judged() as judge:
        return judge.state.snapshot()


def _monitor_of(state: MonitorState) -> Monitor:
    monitor = Monitor()
    monitor.__setstate__({"state": state})
    return monitor
