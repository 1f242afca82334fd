"""``mcmc-tavc diagnose``."""

import json
import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from mcmc_tavc.cli.messages import FOUND_PROBLEMS, MISTAKE, show
from mcmc_tavc.cli.options import add_selection
from mcmc_tavc.cli.reading import add_reading_options, read_files

if TYPE_CHECKING:
    import xarray as xr

    from mcmc_tavc.report.diagnosis import Diagnosis

ABOUT = "say what is wrong with a run, for which parameters, and what to do"


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.epilog = (
        f"Exit codes: 0 no problem was found; {MISTAKE} a mistake in the arguments or a file; "
        f"{FOUND_PROBLEMS} a problem was found."
    )
    add_selection(parser)
    add = parser.add_argument
    add("--ess", type=float, default=400, metavar="N", help="least ESS wanted (default: 400)")
    add("--html", metavar="PAGE", help="also write a page with plots and the summary")
    add("--format", default="text", choices=["text", "json"])
    add_reading_options(parser)


def _check_page(page: Path, files: list[str]) -> None:
    """Refuse a page that cannot be written, or would replace draws, before any long work."""
    if page.is_dir() or not page.parent.is_dir():
        raise ValueError(f"--html needs the name of a file in a folder that exists, not {page}.")
    # In "--html chain_*.csv", the shell makes the first chain's file the page.
    if page.is_file() and (page.suffix.lower() not in (".html", ".htm") or str(page) in files):
        raise ValueError(f"--html would overwrite {page}. Name a new file, or an .html page.")


def _sample_stats(options: Namespace, draws: "xr.Dataset") -> "xr.Dataset | None":
    """Read the sampler's statistics of these draws, if the files have any."""
    from mcmc_tavc.io.trimming import BURN_IN

    if options.group != "posterior":
        return None
    changed = {"group": "sample_stats"}
    if str(options.burn_in).strip().lower() == "auto":
        changed["burn_in"] = str(max(draws.attrs.get(BURN_IN, [0])))
    try:
        return read_files(Namespace(**vars(options) | changed))
    except ValueError:  # The files have just been read whole, so only the group can be at fault.
        return None


def _as_json(diagnosis: "Diagnosis") -> str:
    findings = [
        row | {"value": row["value"] if math.isfinite(row["value"]) else None}
        for row in diagnosis.findings.to_dict("records")
    ]
    return json.dumps(
        {"ok": diagnosis.ok, "findings": findings, "notes": diagnosis.notes}, indent=1
    )


def run(options: Namespace) -> int:
    """Print the verdict on the files."""
    from mcmc_tavc.core.checks import check_between
    from mcmc_tavc.report.diagnose import diagnose

    check_between("--ess", options.ess)
    if options.html is not None:
        _check_page(Path(options.html).expanduser(), options.files)
    draws = read_files(options)
    diagnosis = diagnose(
        draws,
        ess=options.ess,
        sample_stats=_sample_stats(options, draws),
        var_names=options.var_names,
    )
    show(_as_json(diagnosis) if options.format == "json" else str(diagnosis))
    if options.html is not None:
        diagnosis.to_html(options.html)
    return 0 if diagnosis.ok else FOUND_PROBLEMS
