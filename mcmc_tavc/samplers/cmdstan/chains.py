"""The chains of a CmdStan run, as a `DrawSource`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mcmc_tavc.io.follow import FileFollower, NewRows
from mcmc_tavc.run.intake import uninterrupted
from mcmc_tavc.run.source import ChainProgress, DrawBlock
from mcmc_tavc.samplers.cmdstan.process import CmdStanProcess

# ArviZ's name and type for each of Stan's statistics.
STATISTICS = {
    "lp__": ("lp", float),
    "accept_stat__": ("acceptance_rate", float),
    "stepsize__": ("step_size", float),
    "treedepth__": ("tree_depth", int),
    "n_leapfrog__": ("n_steps", int),
    "divergent__": ("diverging", bool),
    "energy__": ("energy", float),
}


def _part(block: DrawBlock, rows: slice) -> DrawBlock:
    return DrawBlock(
        {name: values[rows] for name, values in block.values.items()},
        {name: values[rows] for name, values in block.stats.items()},
    )


class _Chain:
    """A process, its file, and the draws that have left the file but not been asked for."""

    def __init__(self, process: CmdStanProcess, path: Path, max_treedepth: int) -> None:
        self.process, self.file, self._max_treedepth = process, FileFollower(path), max_treedepth
        self.draws = self.divergences = 0
        self._waiting: list[DrawBlock] = []

    def add(self, block: NewRows) -> None:
        stats: dict[str, np.ndarray] = {
            name: block.sampler[column].astype(kind)
            for column, (name, kind) in STATISTICS.items()
            if column in block.sampler
        }
        if "tree_depth" in stats:
            stats["reached_max_treedepth"] = stats["tree_depth"] >= self._max_treedepth
        self._waiting.append(DrawBlock(block.variables, stats))
        self.draws += len(stats["lp"])

    def take(self, count: int) -> DrawBlock:
        taken = []
        while count:
            block = self._waiting.pop(0)
            if len(block.stats["lp"]) > count:
                self._waiting.insert(0, _part(block, slice(count, None)))
            taken.append(_part(block, slice(count)))
            count -= len(taken[-1].stats["lp"])
            # Counted only now, since draws that wait may never be returned.
            self.divergences += int(np.sum(taken[-1].stats.get("diverging", 0)))
        return DrawBlock(
            {name: np.concatenate([b.values[name] for b in taken]) for name in taken[0].values},
            {name: np.concatenate([b.stats[name] for b in taken]) for name in taken[0].stats},
        )


class CmdStanChains:
    """One process for each chain, which is to write ``tune`` and then ``draws`` iterations."""

    def __init__(self, tune: int, draws: int, max_treedepth: int) -> None:
        self._tune, self._draws, self._max_treedepth = tune, draws, max_treedepth
        self._chains: list[_Chain] = []

    def start(self, command: Sequence[str], environment: Mapping[str, str], output: Path) -> None:
        """Start the next chain, whose command writes to ``output``."""
        with uninterrupted():
            process = CmdStanProcess(command, environment)
            self._chains.append(_Chain(process, output, self._max_treedepth))

    def end(self) -> None:
        """End every process."""
        with uninterrupted():
            for chain in self._chains:
                chain.process.end()

    def started_file(self) -> FileFollower | None:
        """Give a file whose header has been read, if there is one."""
        return next((chain.file for chain in self._chains if chain.file.started), None)

    def poll(self, limit: int) -> bool:
        """Read on in the chains that are short of ``limit``, and tell whether more is on disk."""
        behind = False
        for number, chain in enumerate(self._chains):
            if chain.draws >= limit:
                continue
            ended = chain.process.ended  # Asked first, so that its last rows are read.
            with uninterrupted():
                if (block := chain.file.poll()) is not None:
                    chain.add(block)
            behind |= not chain.file.caught_up
            if ended and chain.file.caught_up and chain.draws < self._draws:
                when = f"After {chain.draws:,} draws" if chain.draws else "Before its first draw"
                raise RuntimeError(f"{when}, chain {number} {chain.process.last_words()}")
        return behind

    def progress(self) -> list[ChainProgress]:
        """Say how many draws of each chain can be read."""
        return [
            ChainProgress(
                number,
                chain.draws,
                not chain.draws,
                self._tune if chain.draws else min(chain.process.iterations, self._tune),
                chain.divergences,
            )
            for number, chain in enumerate(self._chains)
        ]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give the next draws of these chains, and forget them."""
        return {c: self._chains[c].take(span.stop - span.start) for c, span in rows.items()}
