"""The chains of a CmdStan run, as a `DrawSource`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mcmc_tavc.io.follow import FileFollower, NewRows
from mcmc_tavc.run.interrupts import uninterrupted
from mcmc_tavc.run.source import ChainProgress, DrawBlock, concatenated
from mcmc_tavc.samplers.cmdstan.process import CmdStanProcess

# ArviZ's name and type for each of Stan's statistics.
STAN_STATS = {
    "lp__": ("lp", float),
    "accept_stat__": ("acceptance_rate", float),
    "stepsize__": ("step_size", float),
    "treedepth__": ("tree_depth", int),
    "n_leapfrog__": ("n_steps", int),
    "divergent__": ("diverging", bool),
    "energy__": ("energy", float),
}


class _Chain:
    """A process, its file, and the draws that were read from the file but not yet handed on."""

    def __init__(self, process: CmdStanProcess, path: Path, max_treedepth: int) -> None:
        self.process = process
        self.file = FileFollower(path)
        self.draws = 0
        self.divergences = 0
        self._max_treedepth = max_treedepth
        self._waiting: list[DrawBlock] = []

    def add(self, rows: NewRows) -> None:
        """Take the next rows of the file."""
        stats: dict[str, np.ndarray] = {
            name: rows.sampler[column].astype(dtype)
            for column, (name, dtype) in STAN_STATS.items()
            if column in rows.sampler
        }
        if "tree_depth" in stats:
            stats["reached_max_treedepth"] = stats["tree_depth"] >= self._max_treedepth
        self._waiting.append(DrawBlock(rows.variables, stats))
        self.draws += len(stats["lp"])

    def take(self, count: int) -> DrawBlock:
        """Give the next ``count`` draws, and forget them."""
        parts = []
        missing = count
        while missing:
            block = self._waiting.pop(0)
            if len(block.stats["lp"]) > missing:
                self._waiting.insert(0, block.select(slice(missing, None)))
                block = block.select(slice(missing))
            parts.append(block)
            missing -= len(block.stats["lp"])
        taken = concatenated(parts)
        # Divergences are counted only now, since draws that still wait may never be returned.
        self.divergences += int(np.sum(taken.stats.get("diverging", 0)))
        return taken


class CmdStanChains:
    """One process for each chain, which is to write ``tune`` and then ``draws`` iterations."""

    def __init__(self, tune: int, draws: int, max_treedepth: int) -> None:
        self._tune = tune
        self._draws = draws
        self._max_treedepth = max_treedepth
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
        """Read more of the chains that have under ``limit`` draws. Tell whether more is on disk."""
        more_on_disk = False
        for number, chain in enumerate(self._chains):
            if chain.draws >= limit:
                continue
            # Ask this before reading, so that the last rows of an ended process are not missed.
            ended = chain.process.ended
            with uninterrupted():
                rows = chain.file.poll()
                if rows is not None:
                    chain.add(rows)
            if not chain.file.caught_up:
                more_on_disk = True
            elif ended and chain.draws < self._draws:
                when = f"After {chain.draws:,} draws" if chain.draws else "Before its first draw"
                raise RuntimeError(f"{when}, chain {number} {chain.process.describe_end()}")
        return more_on_disk

    def progress(self) -> list[ChainProgress]:
        """Say how many draws of each chain can be read."""
        return [
            ChainProgress(
                number,
                chain.draws,
                tuning=chain.draws == 0,
                tuned=self._tune if chain.draws else min(chain.process.iterations, self._tune),
                divergences=chain.divergences,
            )
            for number, chain in enumerate(self._chains)
        ]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give the next draws of these chains, and forget them."""
        return {
            number: self._chains[number].take(draws.stop - draws.start)
            for number, draws in rows.items()
        }
