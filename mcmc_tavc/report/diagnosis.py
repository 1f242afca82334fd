"""The result of `diagnose`."""

import os
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcmc_tavc.problems.finding import Finding
from mcmc_tavc.problems.run import StoredRun
from mcmc_tavc.report import page
from mcmc_tavc.report.diagnosis_text import DiagnosisText
from mcmc_tavc.report.panels import ScalarPlots
from mcmc_tavc.report.sampler_plots import SamplerPlots

COLUMNS = ("check", "parameter", "value", "advice", "finding", "serious")
SCALARS_PLOTTED = 6
SCALARS_PLOTTED_WITHOUT_FINDING = 3


def _findings_table(findings: list[Finding], labels: list[str]) -> pd.DataFrame:
    rows = []
    for finding in findings:
        problem = finding.problem
        words = f"{problem.title}. {finding.detail}"
        parameters = [labels[scalar] for scalar in finding.scalars] or [""]
        for parameter, value in zip(parameters, finding.values, strict=True):
            rows.append((problem.name, parameter, value, finding.advice, words, problem.serious))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"value": float, "serious": bool})


def _scalars_to_plot(run: StoredRun, findings: list[Finding]) -> list[int]:
    """Take each finding's worst scalars in turn. If they name none, take those of least ESS."""
    in_turn = zip_longest(*(finding.scalars[:SCALARS_PLOTTED].tolist() for finding in findings))
    named = dict.fromkeys(scalar for rank in in_turn for scalar in rank if scalar is not None)
    if named:
        return list(named)[:SCALARS_PLOTTED]
    slowest = np.argsort(np.fmin(run.figures["ess_bulk"], run.figures["ess_tail"]))
    return list(slowest[:SCALARS_PLOTTED_WITHOUT_FINDING].tolist())


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """What `diagnose` found. It prints as a short report.

    Attributes
    ----------
    findings : DataFrame
        A row for each check that failed and each parameter that failed it, the worst first:
        ``check``, ``parameter``, ``value``, ``advice``, the ``finding`` in words, and whether it
        is ``serious``. ``parameter`` is empty where a finding concerns the whole run.
    summary : DataFrame
        The table of `summary`, for all draws.
    """

    findings: pd.DataFrame
    summary: pd.DataFrame
    _text: DiagnosisText
    _scalar_plots: list[ScalarPlots]
    _sampler_plots: SamplerPlots

    @classmethod
    def of(cls, run: StoredRun, findings: list[Finding], summary: pd.DataFrame) -> "Diagnosis":
        """Gather the findings, and keep the draws of only the few scalars that are plotted."""
        labels = list(summary.index)
        scalar_plots = [
            ScalarPlots(
                labels[scalar],
                [finding.problem.title for finding in findings if scalar in finding.scalars],
                run.chains(scalar),
                run.figures["mcse_mean"][scalar],
                run.stats.by_chain("diverging"),
            )
            for scalar in _scalars_to_plot(run, findings)
        ]
        return cls(
            _findings_table(findings, labels),
            summary,
            DiagnosisText.of(run, findings),
            scalar_plots,
            SamplerPlots.of(run, findings),
        )

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if "_verdict" in stored:  # Release a4f97df pickled it under these names.
            stored["_text"] = stored.pop("_verdict")
            stored["_scalar_plots"] = stored.pop("_portraits")
            stored["_sampler_plots"] = SamplerPlots([], [])
        vars(self).update(stored)

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return bool(self.findings.empty)

    @property
    def notes(self) -> list[str]:
        """Remarks that are no findings, such as a rare divergence or a check that was left out."""
        return self._text.notes

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Make one page with the findings, plots that show them, and the summary.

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
        text = page.whole_page(self._text, self._sampler_plots, self._scalar_plots, self.summary)
        if path is not None:
            Path(path).expanduser().write_text(text, encoding="utf-8")
        return text

    def __bool__(self) -> bool:
        raise TypeError("A Diagnosis is neither true nor false. Use its attribute ok.")

    def __repr__(self) -> str:
        return self._text.as_text()
