"""What the live display shows. Names are `Text`, so they are never read as markup."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rich.console import Group
from rich.table import Table
from rich.text import Text

from mcmc_tavc.core.digits import format_error, format_ess, format_mean, format_rhat
from mcmc_tavc.core.text import printable
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.source import ChainProgress

BAR_WIDTH = 24
# More chains than this share one row.
CHAINS_SHOWN = 8


def _stage(chain: ChainProgress) -> str:
    if chain.tuning:
        return f"tuning {chain.tuned:,}" if chain.tuned else "tuning"
    return f"{chain.draws:,} draws" if chain.draws else "waiting"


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

    def _rows(self) -> list[tuple[str, ChainProgress]]:
        if len(self.chains) <= CHAINS_SHOWN:
            return [(f"chain {printable(chain.name)}", chain) for chain in self.chains]
        counts = [chain.divergences for chain in self.chains if chain.divergences is not None]
        slowest = min(self.chains, key=lambda chain: (chain.draws, chain.tuned))
        together = replace(slowest, divergences=sum(counts) if counts else None)
        return [(f"{len(self.chains):,} chains", together)]

    def _message(self) -> str:
        return printable(self.status or "Waiting for enough draws to check.")

    def line(self) -> str:
        """Give the frame as one line for a log."""
        chains = "; ".join(
            f"{name}: {_stage(chain)}"
            + (f", {chain.divergences:,} divergent" if chain.divergences else "")
            for name, chain in self._rows()
        )
        return f"[{self._times()}] {chains}. {self._message()}"

    def _chain_table(self) -> Table:
        table = Table.grid(padding=(0, 2))
        for justify in ("left", "left", "right", "left"):
            table.add_column(justify=justify, no_wrap=True)
        for name, chain in self._rows():
            filled = int(BAR_WIDTH * min(chain.draws / self.goal, 1)) if self.goal else 0
            count = chain.divergences
            table.add_row(
                Text(name),
                Text.assemble(("━" * filled, "green"), ("─" * (BAR_WIDTH - filled), "dim")),
                _stage(chain),
                Text("" if count is None else f"{count:,} divergent", "red" if count else "dim"),
            )
        return table

    def _parameter_table(self, status: Status) -> Table:
        table = Table(box=None, pad_edge=False)
        table.add_column("worst parameters", max_width=34, overflow="ellipsis", no_wrap=True)
        confirmed = any(row.ess_bulk is not None for row in status.worst)
        for heading in ("mean", "MCSE", "ESS", *["bulk ESS", "tail ESS"] * confirmed, "R-hat"):
            table.add_column(heading, justify="right", no_wrap=True)
        for row in status.worst:
            table.add_row(
                Text(printable(row.parameter)),
                format_mean(row.mean, row.mcse),
                format_error(row.mcse),
                *(
                    "" if ess is None else format_ess(ess)
                    for ess in (row.ess, *[row.ess_bulk, row.ess_tail] * confirmed)
                ),
                format_rhat(row.rhat),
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
