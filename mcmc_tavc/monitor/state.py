"""All that a monitor knows: what draws change, checkpoints store and merging joins."""

import copy
import time
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.compiled import thread_map
from mcmc_tavc.core.faults import MIN_DRAWS, Fault, rounding_of
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.text import listing
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.padding import padding_note
from mcmc_tavc.data.sampler_stats import (
    ChainStats,
    SamplerStats,
    sampler_that_recorded,
    under_our_names,
)
from mcmc_tavc.data.tavc_group import FreeVariables
from mcmc_tavc.monitor.chain import MonitoredChain
from mcmc_tavc.monitor.confirmation import KeptDraws
from mcmc_tavc.monitor.estimates import LiveEstimates
from mcmc_tavc.monitor.history import History
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Dims, ScalarLayout, Values, in_layout_order
from mcmc_tavc.streaming.thinning import stride_for

# The history gets a check whenever the number of draws has grown by this factor.
HISTORY_GROWTH = 1.2


@dataclass
class MonitorState:
    """A monitor's settings and state. ``scalars`` is None until the variables are known.

    ``seconds`` is the time that had passed when the state was stored. Chains that are not
    ``independent`` are an ensemble's walkers. ``sampler`` and ``max_depth`` are as in
    `SamplerStats`, and ``free`` as in `Run`. An adapter sets them, and checkpoints do not store
    them.
    """

    var_names: list[Hashable] | None
    estimator: str
    stop: StopRule | None
    expected_chains: int | None
    dims: Dims = field(default_factory=dict)
    coords: Values = field(default_factory=dict)
    keep: int | None = None
    independent: bool = True
    scalars: ScalarLayout | None = None
    chains: dict[Hashable, MonitoredChain] = field(default_factory=dict)
    dtypes: dict[Hashable, np.dtype[Any]] = field(default_factory=dict)
    history: History = field(default_factory=History)
    seconds: float = 0.0
    sampler: str = ""
    max_depth: int | None = None
    free: FreeVariables | None = None
    _draws_to_history: float = 0
    _started: float | None = None
    _estimates: LiveEstimates | None = None
    _aliases: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def lengths(self) -> dict[Hashable, int]:
        """Number of draws in each chain."""
        return {name: chain.n for name, chain in self.chains.items()}

    @property
    def total_draws(self) -> int:
        """Number of draws in all chains."""
        return sum(chain.n for chain in self.chains.values())

    @property
    def divergences(self) -> int:
        """Number of divergent draws in all chains."""
        return sum(chain.sampler.divergences for chain in self.chains.values())

    @property
    def elapsed(self) -> float:
        """Seconds for which the run has lasted."""
        return self.seconds if self._started is None else time.monotonic() - self._started

    def start_clock(self) -> None:
        """Start counting time, unless that has begun."""
        if self._started is None:
            self._started = time.monotonic() - self.seconds

    def lay_out(self, blocks: Values) -> ScalarLayout:
        """Choose the scalars among these variables, and refuse settings that do not fit them."""
        scalars = ScalarLayout.of_blocks(blocks, self.var_names, self.dims, self.coords)
        if self.stop is not None:
            self.stop.mcse_targets(scalars)
        return scalars

    def add_chain(self, name: Hashable, chain: MonitoredChain) -> None:
        """Keep chains sorted, so that not even rounding depends on the order of arrival."""
        last = next(reversed(self.chains), name)
        self.chains[name] = chain
        self._draws_to_history -= chain.n
        if _numbers_first(name) < _numbers_first(last):
            self.chains = {key: self.chains[key] for key in sorted(self.chains, key=_numbers_first)}
        self._estimates = None

    def remove_chain(self, name: Hashable) -> None:
        """Take a chain out, if it is there."""
        self.chains.pop(name, None)
        self._estimates = None

    def feed(self, blocks: Mapping[Any, Values]) -> None:
        """Add each variable's draws (draw, ...) to these chains, with no check in between."""
        jobs = [self._accept(chain, values) for chain, values in blocks.items()]
        self._estimates = None
        size = sum(draws.size for chain, draws, _ in jobs if not chain.has_room_for(draws))
        thread_map(lambda job: MonitoredChain.extend(*job), jobs, size)
        MonitoredChain.flush_together(chain for chain, _, _ in jobs if chain.is_due_for_flush)
        # Counting down spares each call a look at every chain.
        self._draws_to_history -= sum(len(draws) for _, draws, _ in jobs)
        if self._draws_to_history <= 0 and any(chain.n >= MIN_DRAWS for chain, _, _ in jobs):
            if self.total_draws >= HISTORY_GROWTH * self.history.latest:
                self.history = self.history.with_check(self.estimates())
            self._draws_to_history = HISTORY_GROWTH * self.history.latest - self.total_draws

    def feed_statistics(self, chain: Hashable, recorded: Values) -> None:
        """Add the sampler's statistics (draw, ...) of draws that a chain has just been fed."""
        self.chains[chain].sampler.extend(under_our_names(recorded))
        self.sampler = self.sampler or sampler_that_recorded(recorded)

    def sampler_stats(self, of_kept_draws: Sequence[ChainStats] = ()) -> SamplerStats:
        """Give the totals of the sampler's statistics, with each chain's kept ones if given."""
        sums = {name: chain.sampler for name, chain in self.chains.items()}
        per_draw = {name: own for name, own in zip(self.chains, of_kept_draws, strict=False) if own}
        return SamplerStats(sums, per_draw, self.total_draws, self.sampler, self.max_depth)

    def _accept(self, chain: Any, blocks: Values) -> tuple[MonitoredChain, Floats, int]:
        """Check a chain's draws, and give its state with the arguments of its `extend`."""
        if not isinstance(chain, int | str | np.integer):
            raise TypeError(f"A chain is named by an integer or a string, not by {chain!r}.")
        if chain not in self.chains and len(self.chains) == self.expected_chains:
            raise ValueError(
                f"Chain {chain!r} is one more than the {self.expected_chains} expected. The "
                f"monitor already has these chains: {listing(self.chains)}."
            )
        scalars = self.scalars or self.lay_out(blocks)
        blocks = dict(blocks)
        aliases = dict(self._aliases)
        for layout in scalars.layouts:
            block = blocks.get(layout.name)
            if isinstance(block, xr.DataArray):
                blocks[layout.name] = in_layout_order(block, layout, aliases, self.coords)
        draws, length = scalars.flatten(blocks)

        # Nothing has changed so far, and nothing below can refuse.
        self.scalars = scalars
        self._aliases = aliases
        self.start_clock()
        if self.keep:
            for name in scalars.spans:
                dtype = blocks[name].dtype
                self.dtypes[name] = np.promote_types(self.dtypes.get(name, dtype), dtype)
        if chain not in self.chains:
            name = chain if isinstance(chain, str) else int(chain)
            self.add_chain(name, MonitoredChain.empty(scalars.size, self.estimator, self.keep))
            # The draws become float64, so the sums must be told how coarsely they were rounded.
            roundings = [rounding_of(blocks[layout.name].dtype) for layout in scalars.layouts]
            sizes = [layout.size for layout in scalars.layouts]
            self.chains[name].split.state.rounding = np.repeat(roundings, sizes)
        return self.chains[chain], draws, length

    def flush(self) -> None:
        """Bring every chain's sums up to date."""
        MonitoredChain.flush_together(self.chains.values())

    def estimates(self) -> LiveEstimates:
        """Read out the chains, of which there must be one."""
        if self._estimates is None:
            self.flush()
            splits = [chain.split for chain in self.chains.values()]
            self._estimates = LiveEstimates.of(splits, self.independent)
        return self._estimates

    def kept_draws(self) -> KeptDraws:
        """Give the draws that the chains keep, all thinned as the longest is."""
        assert self.scalars is not None
        self.flush()
        stride = stride_for(max(self.lengths.values()), self.keep)
        spans = self.scalars.spans.values()
        chains = [chain.kept_draws(stride) for chain in self.chains.values()]
        by_variable = [[draws[:, span] for span in spans] for draws in chains]
        return KeptDraws(by_variable, stride, keep=self.keep)

    def report(self, with_constants: bool = True) -> Report:
        """Give what there is to say of padding and of scalars that have no ordinary estimate."""
        assert self.scalars is not None
        padded = any(chain.split.state.held_back for chain in self.chains.values())
        report = Report([padding_note(self.lengths.values())] if padded else [])
        faults = self.estimates().estimate.faults
        if not with_constants:
            faults = np.where(faults == Fault.CONSTANT, Fault.NONE, faults)
        if faults.any():
            for layout in self.scalars.layouts:
                report.add(layout, faults[self.scalars.spans[layout.name]])
        return report

    def history_so_far(self) -> xr.Dataset:
        """Label the history, with the present as its last check and each scalar's ``fault``."""
        if self.scalars is None or not self.chains:
            return History().dataset([])
        history = self.history.with_check(self.estimates()).dataset(self.scalars.labels())
        return history.assign(fault=("parameter", self.estimates().estimate.faults))

    def snapshot(self) -> "MonitorState":
        """Give a copy whose clock stands still."""
        self.flush()
        return copy.deepcopy(replace(self, seconds=self.elapsed, _started=None, _estimates=None))

    def without_draws(self) -> "MonitorState":
        """Give a state with the same settings, variables and clock, and no chains."""
        return replace(self, chains={}, history=History(), _draws_to_history=0, _estimates=None)


def _numbers_first(name: Any) -> tuple[bool, Any]:
    return isinstance(name, str), name


def merged(states: Sequence[MonitorState]) -> MonitorState:
    """Join states of different chains. Their histories describe parts, so are dropped."""
    if not states:
        raise ValueError("There are no monitors to merge.")
    first = next((state for state in states if state.scalars is not None), states[0])
    joined = first.without_draws()
    for state in states:
        _require_same("estimator", first.estimator, state.estimator)
        _require_same("stop rule", first.stop, state.stop)
        _require_same("keep", first.keep, state.keep)
        if first.scalars is not None and state.scalars is not None:
            _require_same("variables", _shapes(first.scalars), _shapes(state.scalars))
            for ours, theirs in zip(first.scalars.labels(), state.scalars.labels(), strict=True):
                _require_same("labels", ours, theirs)
        shared = [name for name in state.chains if name in joined.chains]
        if shared:
            raise ValueError(f"Cannot merge monitors that overlap in chain {listing(shared)}.")
        for name, chain in state.chains.items():
            joined.add_chain(name, chain)
        for name, dtype in state.dtypes.items():
            joined.dtypes[name] = np.promote_types(joined.dtypes[name], dtype)
        joined.seconds = max(joined.seconds, state.seconds)
    expected = [state.expected_chains for state in states if state.expected_chains]
    if expected:
        joined.expected_chains = max(*expected, len(joined.chains))
    return joined


def _shapes(scalars: ScalarLayout) -> list[tuple[Hashable, tuple[int, ...]]]:
    return [(layout.name, layout.shape) for layout in scalars.layouts]


def _require_same(what: str, ours: Any, theirs: Any) -> None:
    if ours != theirs:
        raise ValueError(f"Cannot merge monitors that differ in {what}: {ours!r} and {theirs!r}.")
