"""The result of `diagnose`."""

import os
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from mcmc_tavc.data.sampler_stats import SamplerStats
from mcmc_tavc.problems.examined import Examined
from mcmc_tavc.problems.finding import Finding
from mcmc_tavc.report import page
from mcmc_tavc.report.diagnosis_text import Verdict
from mcmc_tavc.report.panels import Portrait

COLUMNS = ("check", "parameter", "value", "advice", "finding")
PLOTTED = 6
PLOTTED_WITHOUT_FINDING = 3


def _worst(run: Examined, findings: list[Finding]) -> list[int]:
    """Take each finding's worst scalars in turn; if they name none, those with the least ESS."""
    in_turn = zip_longest(*(finding.scalars[:PLOTTED].tolist() for finding in findings))
    named = dict.fromkeys(scalar for rank in in_turn for scalar in rank if scalar is not None)
    slowest = np.argsort(np.fmin(run.column("ess_bulk"), run.column("ess_tail")))
    return list(named)[:PLOTTED] or slowest[:PLOTTED_WITHOUT_FINDING].tolist()


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """What `diagnose` found. It prints as a short verdict.

    Attributes
    ----------
    findings : DataFrame
        A row for each check that failed and each parameter that failed it, the worst first:
        ``check``, ``parameter``, ``value``, ``advice``, and the ``finding`` in words.
        ``parameter`` is empty where a finding concerns the whole run.
    summary : DataFrame
        The table of `summary`, for all draws.
    """

    findings: pd.DataFrame
    summary: pd.DataFrame
    _verdict: Verdict
    _portraits: list[Portrait]

    @classmethod
    def of(
        cls, run: Examined, findings: list[Finding], notes: list[str], stats: SamplerStats
    ) -> "Diagnosis":
        """Gather the findings, and keep the draws of only the few scalars that are plotted."""
        labels = list(run.summary.index)
        rows = [
            (each.check, label, value, each.advice, f"{each.title}. {each.detail}")
            for each in findings
            for label, value in zip(
                [labels[scalar] for scalar in each.scalars] or [""], each.values, strict=True
            )
        ]
        errors = run.column("mcse_mean")
        portraits = [
            Portrait(
                labels[scalar],
                [each.title for each in findings if scalar in each.scalars],
                run.chains(scalar),
                errors[scalar],
                stats.diverging,
            )
            for scalar in _worst(run, findings)
        ]
        table = pd.DataFrame(rows, columns=COLUMNS).astype({"value": float})
        return cls(table, run.summary, Verdict.of(run, findings, notes), portraits)

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return bool(self.findings.empty)

    @property
    def notes(self) -> list[str]:
        """Remarks that are no findings, such as a rare divergence or a check that was left out."""
        return self._verdict.notes

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Make one page with the findings, plots of the worst parameters and the summary.

        It has no scripts and loads nothing, so it can be mailed or archived.

        Parameters
        ----------
        path : str or path, optional
            The file to write.

        Returns
        -------
        str
            The page.
        """
        text = page.whole_page(self._verdict, self._portraits, self.summary)
        if path is not None:
            Path(path).expanduser().write_text(text, encoding="utf-8")
        return text

    def __bool__(self) -> bool:
        raise TypeError("A Diagnosis is neither true nor false. Use its attribute ok.")

    def __repr__(self) -> str:
        return self._verdict.as_text()
