"""A diagnosis as one HTML page that loads nothing and runs nothing."""

import html
from importlib import resources

import numpy as np
import pandas as pd

from mcmc_tavc import __version__
from mcmc_tavc.core.text import printable
from mcmc_tavc.report.diagnosis_text import Entry, Verdict
from mcmc_tavc.report.panels import Portrait
from mcmc_tavc.report.summary_text import as_html, rounded_cells

MOST_ROWS = 2000
READING_PLOTS = (
    "In a sound run the traces overlap like noise, and the histograms agree. The third plot "
    "estimates the Monte Carlo standard error (MCSE) of the mean from ever longer batches of "
    "draws. It should level off near the dashed line, which is the MCSE in the summary; its last "
    "points rest on few batches, and are noisy."
)
READING_SUMMARY = (
    "Each estimate ends at the digit where its MCSE starts. eti89 is the central 89% credible "
    "interval. The effective sample size (ESS) is the number of independent draws that would be "
    "as precise, for the bulk or for the tails. R-hat is near 1 if the chains agree."
)


def _tag(name: str, text: object, style: str = "") -> str:
    """Make an element whose content is only ever text."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{html.escape(printable(text))}</{name}>"


def _finding(entry: Entry) -> str:
    parts = [_tag("h3", entry.title), _tag("p", entry.detail)]
    for label, text in (("Worst:", entry.worst), ("What to do:", entry.advice)):
        if text:
            parts.append(f"<p><b>{label}</b> {_tag('span', text)}</p>")
    return f"<li>{''.join(parts)}</li>"


def _portrait(portrait: Portrait) -> str:
    keys = [_tag("span", f"chain {name}", f"key c{n}") for n, name in enumerate(portrait.drawn)]
    if len(keys) < len(portrait.chains):
        keys.append(_tag("span", f"(the most unusual of {len(portrait.chains):,})"))
    if len(portrait.divergent_draws):
        keys.append(_tag("span", "divergence", "key divergent"))
    figures = "".join(
        f"<figure>{_tag('figcaption', title)}"
        f"{chart.as_svg(printable(f'{title}: {portrait.label}'))}</figure>"
        for title, chart in portrait.panels().items()
    )
    problems = _tag("p", ". ".join(portrait.problems) + ".", "quiet") if portrait.problems else ""
    return (
        f'<section>{_tag("h3", portrait.label)}{problems}<p class="keys">{" ".join(keys)}</p>'
        f'<div class="plots">{figures}</div></section>'
    )


def _summary(summary: pd.DataFrame) -> str:
    # Where not all rows fit, the ones that are not reliable must be among those that do.
    rows = np.sort(np.argsort(summary["reliable"].to_numpy(), kind="stable")[:MOST_ROWS]).tolist()
    cells = rounded_cells(summary, rows=rows)
    if len(rows) < len(summary):
        cells.footnotes.append(f"{len(rows):,} of {len(summary):,} rows are shown.")
    return f'<div class="summary">{as_html(cells)}</div>'


@np.errstate(all="ignore")
def whole_page(verdict: Verdict, portraits: list[Portrait], summary: pd.DataFrame) -> str:
    """Lay out the findings, the plots and the summary."""
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    named = any(portrait.problems for portrait in portraits)
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", f"MCMC diagnosis: {verdict.headline.lower()}"),
        f"<style>{style}</style></head><body><main>",
        _tag("h1", verdict.headline, "bad" if verdict.entries else "good"),
        _tag("p", verdict.extent),
        f"<ol>{''.join(map(_finding, verdict.entries))}</ol>",
        *(_tag("p", f"Note: {note}", "quiet") for note in verdict.notes),
        _tag("h2", "The worst parameters" if named else "The parameters with the least ESS"),
        _tag("p", READING_PLOTS, "quiet"),
        *map(_portrait, portraits),
        _tag("h2", "Summary"),
        _tag("p", READING_SUMMARY, "quiet"),
        _summary(summary),
        _tag("footer", f"Made by mcmc-tavc {__version__}.", "quiet"),
        "</main></body></html>\n",
    ]
    return "\n".join(lines)
