"""The words of a diagnosis, which its text and its page share."""

import textwrap
from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.digits import format_ess, format_rhat
from mcmc_tavc.core.text import printable
from mcmc_tavc.problems.examined import Examined
from mcmc_tavc.problems.finding import Finding

WIDTH = 100
PARAMETERS_NAMED = 3


@dataclass(frozen=True)
class Entry:
    """One finding in words. ``worst`` is empty if it concerns the whole run."""

    title: str
    detail: str
    worst: str
    advice: str


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _worst(run: Examined, finding: Finding) -> str:
    named = [
        run.label(scalar) + (f" ({finding.figure(value)})" if finding.figure else "")
        for scalar, value in zip(finding.scalars[:PARAMETERS_NAMED], finding.values, strict=False)
    ]
    rest = len(finding.scalars) - len(named)
    return ", ".join(named) + (f" and {rest:,} more" if rest else "")


def _extent(run: Examined) -> str:
    """Say how much was examined."""
    lengths = [len(chain) for chain in max((v.chains for v in run.draws.variables), key=len)]
    draws = _counted(max(lengths), "draw")
    if min(lengths) < max(lengths):
        draws = f"{min(lengths):,} to {draws}"
    return f"{_counted(len(lengths), 'chain')} of {draws}, {_counted(run.size, 'parameter')}"


def _margins(run: Examined) -> str:
    """Give the figures that come closest to a finding."""
    ess = np.fmin.reduce([run.column(f"ess_{name}") for name in ("bulk", "tail", "mean")])
    rhat = run.column("r_hat")
    if np.isnan(ess).all() or np.isnan(rhat).all():
        return ""
    slowest, widest = int(np.nanargmin(ess)), int(np.nanargmax(rhat))
    return (
        f"The least ESS is {format_ess(ess[slowest])} ({run.label(slowest)}), and the largest "
        f"R-hat {format_rhat(rhat[widest])} ({run.label(widest)})."
    )


def _wrapped(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        printable(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


@dataclass(frozen=True)
class Verdict:
    """A headline, what was examined, the findings and the notes."""

    headline: str
    extent: str
    entries: list[Entry]
    notes: list[str]

    @classmethod
    def of(cls, run: Examined, findings: list[Finding], notes: list[str]) -> "Verdict":
        """Put findings in words."""
        entries = [Entry(f.title, f.detail, _worst(run, f), f.advice) for f in findings]
        if findings:
            return cls(
                f"{_counted(len(findings), 'problem')} found", f"{_extent(run)}.", entries, notes
            )
        return cls("No problems found", f"{_extent(run)}. {_margins(run)}".strip(), entries, notes)

    def as_text(self) -> str:
        """Lay the verdict out for a terminal."""
        blocks = [_wrapped(f"{self.headline} in {self.extent}")]
        for number, entry in enumerate(self.entries, 1):
            lines = [_wrapped(f"{entry.title}. {entry.detail}", f"{number}. ", "   ")]
            if entry.worst:
                lines.append(_wrapped(entry.worst, "   Worst: ", "   "))
            blocks.append("\n".join([*lines, _wrapped(entry.advice, "   What to do: ", "   ")]))
        if self.notes:
            blocks.append("\n".join(_wrapped(note, "Note: ", "   ") for note in self.notes))
        return "\n\n".join(blocks)
