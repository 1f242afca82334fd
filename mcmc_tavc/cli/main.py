"""Argument parsing and error reporting. Nothing heavy is imported, so ``--help`` is instant."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from mcmc_tavc import __version__
from mcmc_tavc.cli.messages import INTERRUPTED, MISTAKE, PIPE_CLOSED, say
from mcmc_tavc.cli.options import var_names
from mcmc_tavc.cli.start_up import prepare_process

# Each command is a module with ABOUT, add_arguments and run. Only run may import large libraries.
COMMANDS = ("summary", "diagnose", "watch", "demo")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"error: {message}. See '{self.prog} --help'.")
        sys.exit(MISTAKE)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mcmc-tavc", description="Monte Carlo errors of MCMC output.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name in COMMANDS:
        module = import_module(f"mcmc_tavc.cli.{name}")
        command = commands.add_parser(name, help=module.ABOUT, description=module.ABOUT)
        command.set_defaults(run=module.run, var_names=None)
        module.add_arguments(command)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code."""
    options = _parser().parse_args(argv)
    options.var_names = var_names(options.var_names)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", FutureWarning)
        try:
            code: int = options.run(options)
            sys.stdout.flush()
            return code
        except KeyboardInterrupt:
            say("interrupted")
            return INTERRUPTED
        except BrokenPipeError:
            # Python flushes standard output at exit, which would fail on the closed pipe again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return PIPE_CLOSED
        except MemoryError:
            say("error: out of memory. --var-names can choose fewer variables.")
            return MISTAKE
        except (ValueError, OSError, ModuleNotFoundError) as error:
            say(f"error: {error}")
            return MISTAKE


def command() -> int:
    """Run `main` as a process of its own, which may be set up for a quick start and end."""
    prepare_process(sys.argv[1] if len(sys.argv) > 1 else None)
    code = main()
    gc.freeze()  # Otherwise the collector searches every object once more at exit.
    return code
