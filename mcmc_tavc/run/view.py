"""What the live display shows. Users' names are Rich `Text`, so they are never read as markup."""

import textwrap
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

# Every frame fits this many columns. Text leaves a margin, since ASCII needs two signs for "≥".
WIDTH = 80
TEXT_WIDTH = WIDTH - 3
BAR_WIDTH = 16
# More chains than this share one row.
CHAINS_SHOWN = 8
RUNNING_COLOUR = "cyan"
TUNING_COLOUR = "blue"


def _stage(chain: ChainProgress) -> str:
    if chain.tuning and chain.tune:
        return f"tuning {chain.tuned:,}/{chain.tune:,}"
    if chain.tuning:
        return f"tuning {chain.tuned:,}" if chain.tuned else "tuning"
    return f"{chain.draws:,} draws" if chain.draws else "waiting"


def _step_size(chain: ChainProgress) -> str:
    return "" if chain.step_size is None else f"{chain.step_size:.2g}"


def _steps_per_draw(chain: ChainProgress) -> str:
    return "" if chain.steps_per_draw is None else f"{chain.steps_per_draw:,.0f}"


def _divergences(chain: ChainProgress) -> str:
    return "" if chain.divergences is None else f"{chain.divergences:,} divergent"


# The columns beside the bars, by heading. Each is shown if any chain has a value for it.
CHAIN_COLUMNS = {"": _divergences, "step size": _step_size, "grad/draw": _steps_per_draw}


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, TEXT_WIDTH, break_on_hyphens=False)


def _clock(seconds: float) -> str:
    """Format a duration as m:ss or h:mm:ss."""
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"


@dataclass(frozen=True)
class Frame:
    """The display at one moment.

    ``goal`` is the chain length at which the run should end. ``speed`` is the draws per second of
    all chains together. ``notes`` are lines about the tuning.
    """

    rule: StopRule | None
    chains: Sequence[ChainProgress]
    status: Status | None
    goal: int | None
    elapsed: float
    time_left: float | None
    is_last: bool = False
    speed: float | None = None
    notes: Sequence[str] = ()

    def __rich__(self) -> Group:
        """Give the frame for a terminal or a notebook."""
        target = f"Target: {self.rule.describe()}" if self.rule else "Sampling"
        parts: list[Text | Table] = [Text(target, "bold"), Text(self._times())]
        parts += [Text(note) for note in self.notes]
        parts.append(self._chain_table())
        if self.status is not None and self.status.worst:
            parts += [Text(), _parameter_table(self.status), Text()]
        verdict, *further_problems = self._message_lines()
        colour = self._colour()
        parts.append(Text(verdict, "" if colour == RUNNING_COLOUR else colour))
        parts += [Text(line, "yellow") for line in further_problems]
        return Group(*parts)

    def log_entry(self) -> str:
        """Give the frame as a few plain lines for a log."""
        lines = [f"[{self._times()}]", *self.notes]
        for name, chain in self._rows():
            facts = [_stage(chain)]
            if chain.divergences:
                facts.append(_divergences(chain))
            if chain.step_size is not None:
                facts.append(f"step size {_step_size(chain)}")
            if chain.steps_per_draw is not None:
                facts.append(f"{_steps_per_draw(chain)} grad/draw")
            lines.append(f"{name}: {', '.join(facts)}")
        lines += self._message_lines()
        return "\n".join(part for line in lines for part in _wrapped(line))

    def _times(self) -> str:
        facts = [f"{_clock(self.elapsed)} elapsed"]
        if self.speed is not None:
            digits = 0 if self.speed >= 10 else 2
            facts.append(f"{self.speed:,.{digits}f} draws/s")
        if self.time_left is not None:
            only_tuning = self.status is None and self.rule is not None
            facts.append(
                f"about {_clock(self.time_left)} {'of tuning ' if only_tuning else ''}left"
            )
        return ", ".join(facts)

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
        rows = self._rows()
        columns = {
            heading: cell_of
            for heading, cell_of in CHAIN_COLUMNS.items()
            if any(cell_of(chain) for _, chain in rows)
        }
        table = Table(box=None, pad_edge=False, show_header=any(columns), header_style="dim")
        table.add_column(no_wrap=True)
        table.add_column()  # The bar gives way if the row is too wide.
        for heading in ("", *columns):
            table.add_column(heading, justify="right", no_wrap=True)
        for name, chain in rows:
            cells = {heading: Text(cell_of(chain)) for heading, cell_of in columns.items()}
            if chain.divergences:
                cells[""].stylize("red")
            table.add_row(Text(name), self._bar(chain), _stage(chain), *cells.values())
        return table

    def _bar(self, chain: ChainProgress) -> Text:
        """Show how much of its tuning a chain has done, and later how much of its draws."""
        if chain.tuning and chain.tune:
            share_done = chain.tuned / chain.tune
            colour = TUNING_COLOUR
        else:
            share_done = chain.draws / self.goal if self.goal else 0
            colour = self._colour()
        filled = int(BAR_WIDTH * min(share_done, 1))
        parts = (("━" * filled, colour), ("─" * (BAR_WIDTH - filled), "dim"))
        return Text.assemble(*parts, no_wrap=True, overflow="crop")


def _parameter_table(status: Status) -> Table:
    """Tabulate the scalars that are furthest from their targets."""
    # Bulk and tail ESS are known only once the kept draws have been judged.
    has_bulk_and_tail = any(row.ess_bulk is not None for row in status.worst)
    ess_headings = ["ESS", "bulk ESS", "tail ESS"] if has_bulk_and_tail else ["ESS"]

    table = Table(box=None, pad_edge=False)
    # Rich narrows a column that may wrap before any other. So a long name is cut, and no figure.
    table.add_column("worst parameters", max_width=34)
    for heading in ("mean", "MCSE", *ess_headings, "R-hat"):
        table.add_column(heading, justify="right", no_wrap=True)
    for row in status.worst:
        ess_values = [row.ess, row.ess_bulk, row.ess_tail] if has_bulk_and_tail else [row.ess]
        ess_cells = ["" if ess is None else format_ess(ess) for ess in ess_values]
        table.add_row(
            Text(printable(row.parameter), no_wrap=True, overflow="ellipsis"),
            format_mean(row.mean, row.mcse),
            format_error(row.mcse),
            *ess_cells,
            format_rhat(row.rhat),
        )
    return table
