"""The monitor: streaming estimates over several chains, and a stop rule."""

import copy
import os
import threading
import time
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.compiled import thread_map
from mcmc_tavc.core.faults import MIN_DRAWS
from mcmc_tavc.core.report import Report, warn
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.padding import padding_note
from mcmc_tavc.data.selection import Names, as_list
from mcmc_tavc.monitor import checkpoint
from mcmc_tavc.monitor.history import History
from mcmc_tavc.monitor.old_pickles import register_old_paths
from mcmc_tavc.monitor.reading import Reading
from mcmc_tavc.monitor.record import Record
from mcmc_tavc.monitor.row import Dims, Row, Values, as_blocks, as_labels
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.status import Status, judge, out_of_time
from mcmc_tavc.streaming.halves import SplitChain
from mcmc_tavc.streaming.recursive import check_streaming

# The history gets a check whenever the number of draws has grown by this factor.
HISTORY_GROWTH = 1.2

register_old_paths()


class Monitor:
    """Follow chains as they are drawn, in memory that does not grow.

    Chains may arrive in any order and at any pace. ESS and MCSE are those of the mean, and
    R-hat is split R-hat. One thread may read a monitor while another feeds it.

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

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> monitor = mt.Monitor(stop=mt.StopRule(ess=1000), chains=2)
    >>> while not monitor.should_stop:
    ...     for chain in range(2):
    ...         monitor.extend(chain, {"mu": rng.normal(size=100)})
    >>> print(monitor.status)
    Target met: ESS ≥ 1,000, R-hat ≤ 1.01.
    >>> float(monitor.mcse()["mu"].round(2))
    0.03
    """

    # Where they are not, R-hat compares the halves of the run and not the chains.
    _chains_are_independent = True

    def __init__(
        self,
        var_names: Names = None,
        estimator: str = "multiscale",
        stop: StopRule | None = None,
        chains: int | None = None,
        *,
        dims: Dims | None = None,
        coords: Values | None = None,
    ) -> None:
        check_streaming(estimator)
        if stop is not None and not isinstance(stop, StopRule):
            raise TypeError(f"stop must be a rule such as mt.StopRule(ess=1000), not {stop!r}.")
        self._record = Record(
            None if var_names is None else as_list(var_names),
            estimator,
            stop,
            None if chains is None else check_count("chains", chains, 1),
            {name: as_list(names) for name, names in (dims or {}).items()},
            {dim: as_labels(labels) for dim, labels in (coords or {}).items()},
        )
        self._lock = threading.RLock()
        self._reading: Reading | None = None
        self._started: float | None = None

    @property
    def estimator(self) -> str:
        """Name of the estimator."""
        return self._record.estimator

    @property
    def stop(self) -> StopRule | None:
        """The stop rule."""
        return self._record.stop

    @property
    def chains(self) -> int | None:
        """The number of chains expected."""
        return self._record.expected_chains

    def update(self, chain: int | str, draw: Values) -> None:
        """Add one draw, a dict of each variable's value, to a chain."""
        self._feed({chain: as_blocks(draw, single=True)})

    def extend(self, chain: int | str, draws: Values) -> None:
        """Add draws, a dict of arrays ``(n, *shape)`` or a Dataset, to a chain."""
        self._extend_all({chain: draws})

    def _extend_all(self, draws: Mapping[Any, Values]) -> None:
        """Add draws to several chains at once, with no check in between."""
        self._feed({chain: as_blocks(values, single=False) for chain, values in draws.items()})

    def _feed(self, blocks: Mapping[Any, Values]) -> None:
        with self._lock:
            jobs = [self._accept(chain, values) for chain, values in blocks.items()]
            self._reading = None
            thread_map(lambda job: job[0].extend(job[1]), jobs, sum(job[1].size for job in jobs))
            self._check_if_due()

    def _lay_out(self, blocks: Values) -> Row:
        record = self._record
        row = Row.of_blocks(blocks, record.var_names, record.dims, record.coords)
        if record.stop is not None:
            record.stop.mcse_targets(row)
        return row

    def _accept(self, chain: Any, blocks: Values) -> tuple[SplitChain, Floats]:
        """Check a chain's draws, and give its state and the draws to add."""
        record = self._record
        if not isinstance(chain, int | str | np.integer):
            raise TypeError(f"A chain is named by an integer or a string, not by {chain!r}.")
        if chain not in record.chains and len(record.chains) == record.expected_chains:
            raise ValueError(
                f"Chain {chain!r} is one more than the {record.expected_chains} expected: "
                f"{listing(record.chains)}."
            )
        row = record.row or self._lay_out(blocks)
        draws, length = row.flatten(blocks)

        # Nothing has changed so far, and nothing below can refuse.
        record.row = row
        self._start_clock()
        if chain not in record.chains:
            name = chain if isinstance(chain, str) else int(chain)
            record.add_chain(name, SplitChain.empty(row.size, record.estimator))
        target = record.chains[chain]
        return target, target.state.hold_back(draws, length)

    def _start_clock(self) -> None:
        if self._started is None:
            self._started = time.monotonic() - self._record.elapsed

    def _check_if_due(self) -> None:
        record = self._record
        lengths = record.lengths.values()
        due = sum(lengths) >= HISTORY_GROWTH * record.history.latest
        if due and max(lengths, default=0) >= MIN_DRAWS:
            record.history = record.history.with_reading(self._read())

    def _read(self) -> Reading:
        if self._reading is None:
            self._reading = Reading.of(
                list(self._record.chains.values()), self._chains_are_independent
            )
        return self._reading

    def _catch_up(self) -> None:
        """Feed any draws that a subclass has put off. Every public read starts with this."""

    def _nothing_seen(self) -> None:
        warn("The monitor has too few draws to estimate from: it has seen none.")

    def _gated(self) -> tuple[Row, Reading] | None:
        """Read out, with the one warning about degenerate scalars."""
        with self._lock:
            self._catch_up()
            record = self._record
            if record.row is None:
                self._nothing_seen()
                return None
            reading = self._read()
            padded = any(chain.state.held_back for chain in record.chains.values())
            report = Report([padding_note(record.lengths.values())] if padded else [])
        if reading.estimate.faults.any():
            for name, span in record.row.spans.items():
                report.add(name, reading.estimate.faults[span])
        report.warn()
        return record.row, reading

    def _dataset(self, column: str) -> xr.Dataset:
        found = self._gated()
        return xr.Dataset() if found is None else found[0].dataset(found[1].columns()[column])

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
        """Give a row per scalar, with those columns of `summary` that concern the mean."""
        found = self._gated()
        if found is None:
            return pd.DataFrame()
        return pd.DataFrame(found[1].columns(), index=found[0].labels())

    @property
    def n_draws(self) -> dict[Hashable, int]:
        """Number of draws in each chain."""
        with self._lock:
            self._catch_up()
            return self._record.lengths

    @property
    def nbytes(self) -> int:
        """Size of the state and the history."""
        with self._lock:
            record = self._record
            state = sum(c.state.nbytes + c.marks.nbytes for c in record.chains.values())
            return state + sum(figures.nbytes for figures in record.history.checks.values())

    @property
    def history(self) -> xr.Dataset:
        """``mean``, ``mcse``, ``ess`` and ``rhat`` (check, parameter) at up to 48 checks.

        The coordinate ``draws`` counts the draws of all chains. The last check is the present.
        """
        with self._lock:
            self._catch_up()
            record = self._record
            if record.row is None:
                return History().dataset([])
            return record.history.with_reading(self._read()).dataset(record.row.labels())

    @property
    def elapsed(self) -> float:
        """Seconds since the first draw, without the time spent in a checkpoint."""
        if self._started is None:
            return self._record.elapsed
        return time.monotonic() - self._started

    def _out_of_time(self, share: int = 1) -> bool:
        limit = self.stop.max_time if self.stop else None
        return limit is not None and self.elapsed * share >= limit

    def _judge(self, share: int = 1) -> Status:
        record = self._record
        if record.row is None:
            least = record.stop.min_draws if record.stop else None
            return Status("Waiting for the first draw.", "min_draws", None, least)
        expected = (record.expected_chains or 1) // share
        status = judge(record.stop, self._read(), record.row, record.lengths, expected, share)
        return out_of_time(status) if self._out_of_time(share) else status

    @property
    def status(self) -> Status:
        """What holds the run back: ``parameter``, ``draws_needed``, ``reason``, ``message``."""
        with self._lock:
            self._catch_up()
            return self._judge()

    @property
    def should_stop(self) -> bool:
        """Whether the rule is met, or its time is up."""
        return self.status.should_stop

    def _snapshot(self) -> Record:
        with self._lock:
            self._catch_up()
            self._record.elapsed = self.elapsed
            return copy.deepcopy(self._record)

    @staticmethod
    def _of(record: Record) -> "Monitor":
        monitor = Monitor()
        monitor._record = record
        return monitor

    def __getstate__(self) -> dict[str, Any]:
        return {"_record": self._snapshot()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Monitor.__init__(self)
        vars(self).update(state)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF checkpoint. If that is cut short, the earlier file stays whole."""
        checkpoint.save(self._snapshot(), path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Monitor":
        """Resume from a checkpoint."""
        return Monitor._of(checkpoint.load(path))

    @staticmethod
    def merge(monitors: Iterable["Monitor"]) -> "Monitor":
        """Join monitors with the same settings that saw different chains, into a new one."""
        return Monitor._of(Record.merged([monitor._snapshot() for monitor in monitors]))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} with {sum(self.n_draws.values()):,} draws. {self.status}>"
