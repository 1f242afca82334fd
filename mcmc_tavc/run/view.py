"""What the live display shows. Users' names are Rich `Text`, so they are never read as markup."""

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
RUNNING_COLOUR = "cyan"


def _stage(chain: ChainProgress) -> str:
    if chain.tuning:
        return f"tuning {chain.tuned:,}" if chain.tuned else "tuning"
    return f"{chain.draws:,} draws" if chain.draws else "waiting"


def _clock(seconds: float) -> str:
    """Format a duration as m:ss or h:mm:ss."""
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


@dataclass(frozen=True)
class Frame:
    """The display at one moment. ``goal`` is the chain length at which the run should end."""

    rule: StopRule | None
    chains: Sequence[ChainProgress]
    status: Status | None
    goal: int | None
    elapsed: float
    time_left: float | None
    is_last: bool = False

    def __rich__(self) -> Group:
        """Give the frame for a terminal or a notebook."""
        target = f"Target: {self.rule.describe()}" if self.rule else "Sampling"
        heading = Text.assemble((target, "bold"), f"  ({self._times()})")
        parts: list[Text | Table] = [heading, self._chain_table()]
        if self.status is not None and self.status.worst:
            parts += [Text(), _parameter_table(self.status), Text()]
        verdict, *further_problems = self._message_lines()
        colour = self._colour()
        parts.append(Text(verdict, "" if colour == RUNNING_COLOUR else colour))
        parts += [Text(line, "yellow") for line in further_problems]
        return Group(*parts)

    def line(self) -> str:
        """Give the frame as one line for a log."""
        chains = []
        for name, chain in self._rows():
            text = f"{name}: {_stage(chain)}"
            if chain.divergences:
                text += f", {chain.divergences:,} divergent"
            chains.append(text)
        return f"[{self._times()}] {'; '.join(chains)}. {' '.join(self._message_lines())}"

    def _times(self) -> str:
        elapsed = f"{_clock(self.elapsed)} elapsed"
        if self.time_left is None:
            return elapsed
        return f"{elapsed}, about {_clock(self.time_left)} left"

    def _message_lines(self) -> list[str]:
        message = str(self.status or "Waiting for enough draws to check.")
        return [printable(line) for line in message.split("\n")]

    def _colour(self) -> str:
        """Give the colour of the bars. Green means that the target is met, and nothing else."""
        if self.status is not None and self.status.target_met:
            return "green"
        if self.status is not None and self.status.serious:
            return "red"
        has_target = self.rule is not None and self.rule.has_target
        return "yellow" if self.is_last and has_target else RUNNING_COLOUR

    def _rows(self) -> list[tuple[str, ChainProgress]]:
        """Give each row's name and progress. Many chains share one row, as the slowest of them."""
        if len(self.chains) <= CHAINS_SHOWN:
            return [(f"chain {printable(chain.name)}", chain) for chain in self.chains]
        counts = [chain.divergences for chain in self.chains if chain.divergences is not None]
        slowest = min(self.chains, key=lambda chain: (chain.draws, chain.tuned))
        together = replace(slowest, divergences=sum(counts) if counts else None)
        return [(f"{len(self.chains):,} chains", together)]

    def _chain_table(self) -> Table:
        table = Table.grid(padding=(0, 2))
        for justify in ("left", "left", "right", "left"):
            table.add_column(justify=justify, no_wrap=True)
        for name, chain in self._rows():
            share_done = min(chain.draws / self.goal, 1) if self.goal else 0
            filled = int(BAR_WIDTH * share_done)
            bar = Text.assemble(("━" * filled, self._colour()), ("─" * (BAR_WIDTH - filled), "dim"))
            divergences = "" if chain.divergences is None else f"{chain.divergences:,} divergent"
            style = "red" if chain.divergences else "dim"
            table.add_row(Text(name), bar, _stage(chain), Text(divergences, style))
        return table


def _parameter_table(status: Status) -> Table:
    """Tabulate the scalars that are furthest from their targets."""
    # Bulk and tail ESS are known only once the kept draws have been judged.
    has_bulk_and_tail = any(row.ess_bulk is not None for row in status.worst)
    ess_headings = ["ESS", "bulk ESS", "tail ESS"] if has_bulk_and_tail else ["ESS"]

    table = Table(box=None, pad_edge=False)
    table.add_column("worst parameters", max_width=34, overflow="ellipsis", no_wrap=True)
    for heading in ("mean", "MCSE", *ess_headings, "R-hat"):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in status.worst:
        ess_values = [row.ess, row.ess_bulk, row.ess_tail] if has_bulk_and_tail else [row.ess]
        ess_cells = ["" if ess is None else format_ess(ess) for ess in ess_values]
        table.add_row(
            Text(printable(row.parameter)),
            format_mean(row.mean, row.mcse),
            format_error(row.mcse),
            *ess_cells,
            format_rhat(row.rhat),
        )
    return table
