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
    from mcmc_tavc.report.diagnosis import Diagnosis

ABOUT = "say what is wrong with a run, for which parameters, and what to do"


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the command's arguments."""
    parser.epilog = (
        f"Exit codes: 0 no problem was found; {MISTAKE} a mistake in the arguments or a file; "
        f"{FOUND_PROBLEMS} a problem was found."
    )
    add_selection(parser)

    parser.add_argument(
        "--ess", type=float, metavar="N", help="minimum ESS (default: the run's target, or 400)"
    )
    parser.add_argument(
        "--html", metavar="PAGE", help="also write a page with plots and the summary"
    )
    parser.add_argument("--format", default="text", choices=["text", "json"])
    add_reading_options(parser)


def _check_page(page: Path, files: list[str]) -> None:
    """Refuse a page that cannot be written, or would replace draws, before any long work."""
    if page.is_dir() or not page.parent.is_dir():
        raise ValueError(f"--html needs the name of a file in a folder that exists, not {page}.")
    # In "--html chain_*.csv", the shell passes the first chain's file as the page.
    is_html = page.suffix.lower() in (".html", ".htm")
    if page.is_file() and (not is_html or str(page) in files):
        raise ValueError(f"--html would overwrite {page}. Name a new file, or an .html page.")


def _as_json(diagnosis: "Diagnosis") -> str:
    findings = diagnosis.findings.to_dict("records")
    for finding in findings:
        # JSON has no NaN and no infinity.
        if not math.isfinite(finding["value"]):
            finding["value"] = None
    result = {"ok": diagnosis.ok, "findings": findings, "notes": diagnosis.notes}
    return json.dumps(result, indent=1)


def run(options: Namespace) -> int:
    """Print the diagnosis of the files."""
    from mcmc_tavc.core.checks import check_between
    from mcmc_tavc.samplers.diagnose import diagnose

    if options.ess is not None:
        check_between("--ess", options.ess)
    if options.html is not None:
        _check_page(Path(options.html).expanduser(), options.files)
    groups = read_files(options)
    diagnosis = diagnose(groups, ess=options.ess, group=options.group, var_names=options.var_names)
    show(_as_json(diagnosis) if options.format == "json" else str(diagnosis))
    if options.html is not None:
        diagnosis.to_html(options.html)
    return 0 if diagnosis.ok else FOUND_PROBLEMS
