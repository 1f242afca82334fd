"""What the live display shows. Names are `Text`, so they are never read as markup."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich.console import Group
from rich.table import Table
from rich.text import Text

from mcmc_tavc.core.digits import format_error, format_mean
from mcmc_tavc.core.text import printable
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.status import Status

BAR_WIDTH = 24


@dataclass(frozen=True)
class ChainProgress:
    """How far one chain has come. ``tuned`` counts tuning draws, where those are known."""

    name: object
    draws: int
    tuning: bool = False
    tuned: int = 0
    divergences: int | None = None

    def describe(self) -> str:
        """Say so in a few words."""
        if self.tuning:
            return f"tuning {self.tuned:,}" if self.tuned else "tuning"
        return f"{self.draws:,} draws" if self.draws else "waiting"


def clock(seconds: float) -> str:
    """Format a duration as m:ss or h:mm:ss."""
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


@dataclass(frozen=True)
class View:
    """One frame. ``goal`` is the chain length at which the run is expected to end."""

    rule: StopRule | None
    chains: Sequence[ChainProgress]
    status: Status | None
    goal: int | None
    elapsed: float
    time_left: float | None

    def _times(self) -> str:
        left = "" if self.time_left is None else f", about {clock(self.time_left)} left"
        return f"{clock(self.elapsed)} elapsed{left}"

    def _message(self) -> str:
        return printable(self.status or "Waiting for enough draws to check.")

    def line(self) -> str:
        """Give the frame as one line for a log."""
        chains = "; ".join(
            f"chain {printable(chain.name)}: {chain.describe()}"
            + (f", {chain.divergences:,} divergent" if chain.divergences else "")
            for chain in self.chains
        )
        return f"[{self._times()}] {chains}. {self._message()}"

    def _chain_table(self) -> Table:
        table = Table.grid(padding=(0, 2))
        for justify in ("left", "left", "right", "left"):
            table.add_column(justify=justify, no_wrap=True)
        for chain in self.chains:
            filled = int(BAR_WIDTH * min(chain.draws / self.goal, 1)) if self.goal else 0
            count = chain.divergences
            table.add_row(
                Text(f"chain {printable(chain.name)}"),
                Text.assemble(("━" * filled, "green"), ("─" * (BAR_WIDTH - filled), "dim")),
                chain.describe(),
                Text("" if count is None else f"{count:,} divergent", "red" if count else "dim"),
            )
        return table

    def _parameter_table(self, status: Status) -> Table:
        table = Table(box=None, pad_edge=False)
        table.add_column("worst parameters", max_width=34, overflow="ellipsis", no_wrap=True)
        for heading in ("mean", "MCSE", "ESS", "R-hat"):
            table.add_column(heading, justify="right", no_wrap=True)
        for row in status.worst:
            table.add_row(
                Text(printable(row.parameter)),
                format_mean(row.mean, row.mcse),
                format_error(row.mcse),
                f"{row.ess:,.0f}",
                f"{row.rhat:.3f}",
            )
        return table

    def __rich__(self) -> Group:
        target = f"Target: {self.rule.describe()}" if self.rule else "Sampling"
        parts: list[Text | Table] = [
            Text.assemble((target, "bold"), f"  ({self._times()})"),
            self._chain_table(),
        ]
        if self.status is not None and self.status.worst:
            parts += [Text(), self._parameter_table(self.status), Text()]
        met = self.status is not None and self.status.target_met
        return Group(*parts, Text(self._message(), "green" if met else ""))
