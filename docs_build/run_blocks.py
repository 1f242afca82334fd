"""Run a folder's scripts in one namespace, and save what each prints and draws beside it."""

import contextlib
import logging
import os
import sys
import textwrap
import warnings
from pathlib import Path

FIGURE_DPI = 130
LINE_WIDTH = 100


def _print_our_warnings(message: Warning | str, category: type[Warning], *where: object) -> None:
    stream = sys.stdout if category.__name__ == "TAVCWarning" else sys.__stderr__
    print(textwrap.fill(f"{category.__name__}: {message}", LINE_WIDTH), file=stream)


def _save_figures(script: Path) -> None:
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        for number in pyplot.get_fignums():
            path = script.with_name(f"{script.stem}-{number:02}.png")
            pyplot.figure(number).savefig(path, dpi=FIGURE_DPI)
        pyplot.close("all")


def main(folder: Path) -> None:
    """Run the scripts in the order of their names."""
    warnings.showwarning = _print_our_warnings
    logging.disable(logging.WARNING)  # The samplers' own chatter.
    namespace = {"__name__": "__main__"}
    for script in sorted(folder.glob("*.py")):
        # The descriptor is redirected, so that what child processes print is kept too.
        # The live display writes to standard error.
        with (
            script.with_suffix(".txt").open("wb") as printout,
            contextlib.redirect_stderr(sys.stdout),
        ):
            os.dup2(printout.fileno(), sys.stdout.fileno())
            exec(compile(script.read_text("utf-8"), script, "exec"), namespace)
            sys.stdout.flush()
        _save_figures(script)


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    main(Path(sys.argv[1]))
