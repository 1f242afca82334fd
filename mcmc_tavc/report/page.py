"""A diagnosis as one HTML page that loads nothing and runs nothing."""

import html
from importlib import resources

import numpy as np
import pandas as pd

from mcmc_tavc import __version__
from mcmc_tavc.core.text import printable
from mcmc_tavc.report.diagnosis_text import DiagnosisText, Entry
from mcmc_tavc.report.panels import ScalarPlots
from mcmc_tavc.report.sampler_plots import SamplerPlots
from mcmc_tavc.report.summary_text import as_html, rounded_cells
from mcmc_tavc.report.svg import Chart

MOST_ROWS = 2000
READING_PAIRS = (
    "Each dot is a draw. Where the cloud narrows to a neck or a thin band, the sampler needs small "
    "steps. Divergences that gather in one place show a region that it cannot enter."
)
READING_ENERGY = (
    "The energy plot compares the spread of the energy with its change in one draw. If the change "
    "is much narrower, the sampler reaches the tails only slowly."
)
READING_PLOTS = (
    "In a sound run the traces overlap like noise, and the histograms agree. The third plot "
    "estimates the Monte Carlo standard error (MCSE) of the mean from ever longer batches of "
    "draws. It should level off near the dashed line, which is the MCSE in the summary; its last "
    "points rest on few batches, and are noisy."
)
READING_SUMMARY = (
    "Each estimate is rounded at the first significant digit of its MCSE. eti89 is the central "
    "89% credible interval. The effective sample size (ESS) is the number of independent draws "
    "that would be as precise, for the bulk or for the tails. R-hat is near 1 if the chains "
    "agree."
)


def _tag(name: str, text: object, style: str = "") -> str:
    """Make an element whose content is only ever text."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{html.escape(printable(text))}</{name}>"


def _finding(entry: Entry) -> str:
    parts = [_tag("h3", entry.heading), _tag("p", entry.detail)]
    for label, text in (("Worst:", entry.worst), ("What to do:", entry.advice)):
        if text:
            parts.append(f"<p><b>{label}</b> {_tag('span', text)}</p>")
    style = ' class="serious"' if entry.serious else ""
    return f"<li{style}>{''.join(parts)}</li>"


def _figure(title: str, chart: Chart, description: str) -> str:
    return f"<figure>{_tag('figcaption', title)}{chart.as_svg(printable(description))}</figure>"


def _row_of_figures(keys: list[str], figures: list[str]) -> str:
    return f'<p class="keys">{" ".join(keys)}</p><div class="plots">{"".join(figures)}</div>'


def _shape_section(plots: SamplerPlots) -> list[str]:
    """Show the pairs that the findings point to, and the energy plot."""
    if not plots.pairs and not plots.energies:
        return []
    lines = [_tag("h2", "The shape of the posterior")]
    keys = []
    figures = []
    if plots.pairs:
        lines.append(_tag("p", READING_PAIRS, "quiet"))
        figures += [_figure(pair.title, pair.chart(), pair.title) for pair in plots.pairs]
    if any(pair.diverged.any() for pair in plots.pairs):
        keys.append(_tag("span", "divergence", "key diverged"))
    if plots.energies:
        lines.append(_tag("p", READING_ENERGY, "quiet"))
        figures.append(_figure("Energy plot", plots.energy_chart(), "Energy plot"))
        keys.append(_tag("span", "energy minus its mean", "key c0"))
        keys.append(_tag("span", "change of the energy in one draw", "key c1"))
    return [*lines, _row_of_figures(keys, figures)]


def _scalar_section(plots: ScalarPlots) -> str:
    keys = [
        _tag("span", f"chain {name}", f"key c{colour}") for colour, name in enumerate(plots.drawn)
    ]
    if len(keys) < len(plots.chains):
        keys.append(_tag("span", f"(the most unusual of {len(plots.chains):,})"))
    if len(plots.divergent_draws):
        keys.append(_tag("span", "divergence", "key divergent"))
    figures = [
        _figure(title, chart, f"{title}: {plots.label}") for title, chart in plots.charts().items()
    ]
    problems = _tag("p", ". ".join(plots.problems) + ".", "quiet") if plots.problems else ""
    return f"<section>{_tag('h3', plots.label)}{problems}{_row_of_figures(keys, figures)}</section>"


def _summary(summary: pd.DataFrame) -> str:
    # Where not all rows fit, the ones that are not reliable must be among those that do.
    unreliable_first = np.argsort(summary["reliable"].to_numpy(), kind="stable")
    rows = np.sort(unreliable_first[:MOST_ROWS]).tolist()
    cells = rounded_cells(summary, rows=rows)
    if len(rows) < len(summary):
        cells.footnotes.append(f"{len(rows):,} of {len(summary):,} rows are shown.")
    return f'<div class="summary">{as_html(cells)}</div>'


@np.errstate(all="ignore")
def whole_page(
    text: DiagnosisText,
    sampler_plots: SamplerPlots,
    scalar_plots: list[ScalarPlots],
    summary: pd.DataFrame,
) -> str:
    """Lay out the findings, the plots and the summary."""
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    findings_name_scalars = any(plots.problems for plots in scalar_plots)
    chosen = (
        "The worst parameters" if findings_name_scalars else "The parameters with the lowest ESS"
    )
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", f"MCMC diagnosis: {text.headline.lower()}"),
        f"<style>{style}</style></head><body><main>",
        _tag("h1", text.headline, "bad" if text.entries else "good"),
        _tag("p", text.extent),
        f"<ol>{''.join(map(_finding, text.entries))}</ol>",
        *(_tag("p", f"Note: {note}", "quiet") for note in text.notes),
        *_shape_section(sampler_plots),
        _tag("h2", chosen),
        _tag("p", READING_PLOTS, "quiet"),
        *map(_scalar_section, scalar_plots),
        _tag("h2", "Summary"),
        _tag("p", READING_SUMMARY, "quiet"),
        _summary(summary),
        _tag("footer", f"Made by mcmc-tavc {__version__}.", "quiet"),
        "</main></body></html>\n",
    ]
    return "\n".join(lines)
