"""The words of a diagnosis, which its printed text and its page share."""

import textwrap
from dataclasses import dataclass

import numpy as np

from mcmc_tavc.core.digits import format_ess, format_rhat
from mcmc_tavc.core.text import printable
from mcmc_tavc.problems.finding import Finding
from mcmc_tavc.problems.run import StoredRun

WIDTH = 80
PARAMETERS_NAMED = 3


@dataclass(frozen=True)
class Entry:
    """One finding in words. ``worst`` names its scalars, and is empty if it has none."""

    title: str
    detail: str
    worst: str
    advice: str
    serious: bool = False

    @property
    def heading(self) -> str:
        """The title, with a mark if the problem is serious."""
        return f"{self.title} (serious)" if self.serious else self.title


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _entry(run: StoredRun, finding: Finding) -> Entry:
    names = [run.label(scalar) for scalar in finding.scalars[:PARAMETERS_NAMED]]
    if finding.format_value is not None:
        values = map(finding.format_value, finding.values)
        names = [f"{name} ({value})" for name, value in zip(names, values, strict=False)]
    worst = ", ".join(names)
    if len(finding.scalars) > len(names):
        worst += f" and {len(finding.scalars) - len(names):,} more"
    problem = finding.problem
    return Entry(problem.title, finding.detail, worst, finding.advice, problem.serious)


def _extent(run: StoredRun) -> str:
    """Say how much was examined."""
    chains = max((variable.chains for variable in run.draws.variables), key=len)
    if run.repeats is not None:
        chains = list(run.chains(0).values())
    lengths = [len(chain) for chain in chains]
    draws = _counted(max(lengths), "draw")
    if min(lengths) < max(lengths):
        draws = f"{min(lengths):,} to {draws}"
    return f"{_counted(len(lengths), 'chain')} of {draws}, {_counted(run.size, 'parameter')}."


def _worst_figures(run: StoredRun) -> str:
    """Give the figures that come closest to a finding."""
    ess = np.fmin.reduce([run.figures[f"ess_{kind}"] for kind in ("bulk", "tail", "mean")])
    rhat = run.figures["r_hat"]
    if np.isnan(ess).all() or np.isnan(rhat).all():
        return ""
    slowest = int(np.nanargmin(ess))
    least_agreed = int(np.nanargmax(rhat))
    return (
        f"The least ESS is {format_ess(ess[slowest])} ({run.label(slowest)}), and the largest "
        f"R-hat {format_rhat(rhat[least_agreed])} ({run.label(least_agreed)})."
    )


def _wrapped(text: str, first_prefix: str = "") -> str:
    """Break a paragraph into lines. If it has a prefix, the later lines are indented."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=first_prefix,
        subsequent_indent="   " if first_prefix else "",
        break_on_hyphens=False,
    )


@dataclass(frozen=True)
class DiagnosisText:
    """A headline, what was examined, the findings and the notes."""

    headline: str
    extent: str
    entries: list[Entry]
    notes: list[str]

    @classmethod
    def of(cls, run: StoredRun, findings: list[Finding]) -> "DiagnosisText":
        """Put findings in words."""
        if not findings:
            extent = f"{_extent(run)} {_worst_figures(run)}".strip()
            return cls("No problems found", extent, [], run.notes)
        entries = [_entry(run, finding) for finding in findings]
        return cls(f"{_counted(len(findings), 'problem')} found", _extent(run), entries, run.notes)

    def as_text(self) -> str:
        """Lay the diagnosis out for a terminal."""
        paragraphs = [_wrapped(f"{self.headline} in {self.extent}")]
        for number, entry in enumerate(self.entries, 1):
            lines = [_wrapped(f"{entry.heading}. {entry.detail}", f"{number}. ")]
            if entry.worst:
                lines.append(_wrapped(entry.worst, "   Worst: "))
            lines.append(_wrapped(entry.advice, "   What to do: "))
            paragraphs.append("\n".join(lines))
        if self.notes:
            paragraphs.append("\n".join(_wrapped(note, "Note: ") for note in self.notes))
        return "\n\n".join(paragraphs)
