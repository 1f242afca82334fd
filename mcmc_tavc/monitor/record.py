"""All that a monitor knows: what checkpoints store and merging joins."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mcmc_tavc.core.text import listing
from mcmc_tavc.monitor.history import History
from mcmc_tavc.monitor.row import Dims, Row, Values
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.streaming.halves import SplitChain


@dataclass
class Record:
    """A monitor's settings and state. ``row`` is None until the first draw."""

    var_names: list[Hashable] | None
    estimator: str
    stop: StopRule | None
    expected_chains: int | None
    dims: Dims
    coords: Values
    row: Row | None = None
    chains: dict[Hashable, SplitChain] = field(default_factory=dict)
    history: History = field(default_factory=History)
    elapsed: float = 0.0

    @property
    def lengths(self) -> dict[Hashable, int]:
        """Number of draws in each chain."""
        return {name: chain.state.n for name, chain in self.chains.items()}

    def add_chain(self, name: Hashable, chain: SplitChain) -> None:
        """Keep chains sorted, so that not even rounding depends on the order of arrival."""
        chains = {**self.chains, name: chain}
        self.chains = {n: chains[n] for n in sorted(chains, key=lambda n: (type(n) is str, n))}

    @staticmethod
    def merged(records: Sequence["Record"]) -> "Record":
        """Join records of different chains. Their histories describe parts, so are dropped."""
        if not records:
            raise ValueError("There are no monitors to merge.")
        fed = [record for record in records if record.row is not None]
        first = (fed or records)[0]
        merged = replace(first, chains={}, history=History())
        for record in records:
            _require_same("estimator", first.estimator, record.estimator)
            _require_same("stop rule", first.stop, record.stop)
            if first.row is not None and record.row is not None:
                _require_same("variables", _shapes(first.row), _shapes(record.row))
                for ours, theirs in zip(first.row.labels(), record.row.labels(), strict=True):
                    _require_same("labels", ours, theirs)
            if shared := [name for name in record.chains if name in merged.chains]:
                raise ValueError(f"Cannot merge monitors that overlap in chain {listing(shared)}.")
            for name, chain in record.chains.items():
                merged.add_chain(name, chain)
            merged.elapsed = max(merged.elapsed, record.elapsed)
        if expected := [record.expected_chains for record in records if record.expected_chains]:
            merged.expected_chains = max(*expected, len(merged.chains))
        return merged


def _shapes(row: Row) -> list[tuple[Hashable, tuple[int, ...]]]:
    return [(layout.name, layout.shape) for layout in row.layouts]


def _require_same(what: str, ours: Any, theirs: Any) -> None:
    if ours != theirs:
        raise ValueError(f"Cannot merge monitors that differ in {what}: {ours!r} and {theirs!r}.")
