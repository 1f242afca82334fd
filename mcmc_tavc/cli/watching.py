"""``mcmc-tavc watch``."""

import glob
import time
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from mcmc_tavc.cli.formats import print_summary
from mcmc_tavc.cli.messages import ENDED_SHORT, TIMED_OUT, say
from mcmc_tavc.core.checks import check_between
from mcmc_tavc.io.follow import StanFollower
from mcmc_tavc.io.read import check_distinct
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.settings import new_state
from mcmc_tavc.run.controller import Controller
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import ChainProgress, DrawBlock, Order, Storage

POLL_SECONDS = 0.2


class _Files:
    """The `DrawSource` of growing files, each polled again once its last block has been read."""

    def __init__(self, paths: list[Path]) -> None:
        self.followers = [StanFollower(path) for path in paths]
        self.blocks: dict[int, DrawBlock] = {}

    def poll(self) -> None:
        for index, each in enumerate(self.followers):
            if not each.finished and (draws := each.poll()):
                self.blocks[index] = DrawBlock(draws)

    def progress(self) -> list[ChainProgress]:
        return [
            ChainProgress(i, each.draws, not (each.draws or each.finished), 0, each.divergences)
            for i, each in enumerate(self.followers)
        ]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        return {chain: self.blocks.pop(chain) for chain in rows}


def _follow(files: _Files, controller: Controller, timeout: float | None) -> int:
    start = time.monotonic()
    while True:
        files.poll()
        if files.blocks and controller.settings.state.scalars is None:
            controller.lay_out(next(iter(files.blocks.values())).values, {}, {})
        status = controller.check_now()
        met = status is not None and status.target_met
        # What is already on disk counts, so a verdict waits until all of it is read.
        waiting = all(each.finished or each.caught_up for each in files.followers)
        if waiting and met:
            return 0
        if all(each.finished for each in files.followers):
            return ENDED_SHORT
        if timeout is not None and time.monotonic() - start >= timeout:
            return 0 if met else TIMED_OUT
        if waiting:
            time.sleep(POLL_SECONDS)


def watch(options: Namespace) -> int:
    """Follow the files until the rule is met, they end, or time is up."""
    rule = StopRule(
        options.ess, options.mcse, options.rel_half_width, options.rhat, options.min_draws
    )
    if not rule.has_precision_target:
        raise ValueError("watch needs a target: --ess, --mcse or --rel-half-width.")
    if options.timeout is not None:
        check_between("--timeout", options.timeout)
    paths = [Path(file) for file in options.files]
    check_distinct(paths)
    missing = [str(path) for path in paths if not path.exists()]
    if patterns := [name for name in missing if glob.escape(name) != name]:
        raise ValueError(f"{patterns[0]}: name each chain's file, so that all are waited for.")
    state = new_state(options.var_names, options.estimator, rule, len(paths))
    if missing and not options.quiet:
        say(f"waiting for {', '.join(missing)}")

    files = _Files(paths)
    settings = RunSettings(state, progressbar=not options.quiet, selector="--var-names")
    controller = Controller(settings, files, Order.FREE, Storage.NOBODY)
    try:
        code = _follow(files, controller, options.timeout)
        controller.conclude()
    finally:
        controller.close()
    if state.scalars is not None and state.chains:
        table = pd.DataFrame(controller.judge.columns(), index=state.scalars.labels())
        print_summary(table, options.format)
    if code:
        cause = "the run ended" if code == ENDED_SHORT else "timed out"
        say(f"{cause} short of the target. {controller.outcome.status}")
    return code
