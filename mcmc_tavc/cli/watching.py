"""``mcmc-tavc watch``."""

import glob
import time
from argparse import Namespace
from pathlib import Path

from mcmc_tavc.cli.formats import print_summary
from mcmc_tavc.cli.messages import ENDED_SHORT, TIMED_OUT, say
from mcmc_tavc.core.checks import check_between
from mcmc_tavc.io.follow import StanFollower
from mcmc_tavc.io.read import check_distinct
from mcmc_tavc.io.text import bad_content
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.display import LiveDisplay
from mcmc_tavc.run.view import ChainProgress

POLL_SECONDS = 0.2


def _progress(followers: list[StanFollower]) -> list[ChainProgress]:
    return [
        ChainProgress(
            index,
            each.draws,
            each.run is not None and not each.draws and not each.finished,
            0,
            each.divergences,
        )
        for index, each in enumerate(followers)
    ]


def _follow(
    followers: list[StanFollower], monitor: Monitor, display: LiveDisplay, timeout: float | None
) -> int:
    start = time.monotonic()
    while True:
        for index, follower in enumerate(followers):
            if not follower.finished and (draws := follower.poll()):
                try:
                    monitor.extend(index, draws)
                except ValueError as error:
                    raise bad_content(follower.path, None, str(error).rstrip(".")) from None
        status = monitor.status
        # What is already on disk counts, so a verdict waits until all of it is read.
        waiting = all(each.finished or each.caught_up for each in followers)
        if waiting and status.target_met:
            return 0
        if all(each.finished for each in followers):
            return ENDED_SHORT
        if timeout is not None and time.monotonic() - start >= timeout:
            return 0 if status.target_met else TIMED_OUT
        goal = None
        if status.draws_needed is not None:
            goal = sum(each.draws for each in followers) // len(followers) + status.draws_needed
        display.show(_progress(followers), status, goal)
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
    monitor = Monitor(options.var_names, options.estimator, rule, len(paths))
    if missing and not options.quiet:
        say(f"waiting for {', '.join(missing)}")

    followers = [StanFollower(path) for path in paths]
    display = LiveDisplay(rule, None, not options.quiet)
    try:
        code = _follow(followers, monitor, display, options.timeout)
        display.finish(_progress(followers), monitor.status)
    finally:
        display.close()
    if monitor.n_draws:
        print_summary(monitor.summary(), options.format)
    if code:
        cause = "the run ended" if code == ENDED_SHORT else "timed out"
        say(f"{cause} short of the target. {monitor.status}")
    return code
