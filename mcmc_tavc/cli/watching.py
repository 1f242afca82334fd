"""``mcmc-tavc watch``."""

import glob
from argparse import Namespace
from pathlib import Path
from time import monotonic, sleep

import pandas as pd

from mcmc_tavc.cli.formats import print_summary
from mcmc_tavc.cli.messages import ENDED_SHORT, TIMED_OUT, say
from mcmc_tavc.cli.options import var_names
from mcmc_tavc.cli.pace import Pace
from mcmc_tavc.cli.processes import Samplers
from mcmc_tavc.core.checks import check_between, check_choice
from mcmc_tavc.io.paths import check_distinct
from mcmc_tavc.io.source import Options
from mcmc_tavc.io.trimming import describe_counts
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.settings import checked_keep, new_state
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.watch.burn_in import GrowingBurnIn
from mcmc_tavc.watch.files import WatchedFiles
from mcmc_tavc.watch.run import WatchedRun

POLL_SECONDS = 0.2


def _settings(options: Namespace) -> RunSettings:
    rule = StopRule(
        options.ess,
        options.mcse,
        options.rel_half_width,
        options.rhat,
        options.min_draws,
        ess_of=var_names(options.ess_of),
        max_divergent=options.max_divergent,
    )
    if not rule.has_precision_target:
        raise ValueError("watch needs a target: --ess, --mcse or --rel-half-width.")
    chains = len(options.files)
    return RunSettings(
        new_state(options.var_names, options.estimator, rule, chains),
        keep=checked_keep(options.keep, rule, chains),
        progressbar=not options.quiet,
        selector="--var-names",
    )


def _files(options: Namespace) -> WatchedFiles:
    check_choice("decimal mark", options.decimal, [None, ".", ","])
    paths = [Path(file) for file in options.files]
    check_distinct(paths)
    for name in (str(path) for path in paths if not path.exists()):
        if glob.escape(name) != name:
            raise ValueError(f"{name}: name each chain's file, so that all are waited for.")
    reading = Options(
        encoding=options.encoding,
        decimal=options.decimal,
        weights=options.weights,
        chain_column=options.chain_column,
        draw_column=options.draw_column,
    )
    return WatchedFiles(paths, reading, GrowingBurnIn(options.burn_in))


def _follow(run: WatchedRun, samplers: Samplers, timeout: float | None) -> tuple[Status, bool]:
    """Give the last verdict, and whether time ran out before the run did."""
    files, start = run.files, monotonic()
    pace = Pace(len(files.chains), start)
    while True:
        gone = samplers.all_gone()  # Asked first, so that their last rows are read.
        run.read()
        now = monotonic()
        pace.note_rows(files.rows, now)
        ended = files.finished or (gone and files.caught_up)
        if ended or (timeout is not None and now - start >= timeout):
            return run.check(exact=True), not ended
        # What is already on disk counts, so a verdict waits until all of it is read.
        if not files.caught_up:
            continue
        silent = pace.fell_silent(now)
        if silent or pace.grown or run.check_due:
            if (status := run.check(exact=silent)).should_stop:
                return status, False
            pace.note_check(exact=silent)
        sleep(POLL_SECONDS)


def _last_rows_too(run: WatchedRun) -> Status:
    """Judge the files as samplers that have been ended left them."""
    run.read()
    while not run.files.caught_up:
        run.read()
    run.make_exact()
    # The margin guards against stopping at a lucky moment, and has been met already.
    return run.controller.judge.verdict(margin=False, thorough=True)


def _print_result(run: WatchedRun, options: Namespace) -> None:
    state, judge, used = run.state, run.controller.judge, run.files.present_pass
    if state.scalars is None or not state.chains:
        return
    if not options.quiet and (any(used.cuts) or run.files.burn_in.asked == "auto"):
        say(f"dropped the first {describe_counts(used.cuts)} of each chain as burn-in")
    report = judge.report()
    if used.stride > 1:
        report.note(f"The repeat counts are huge, so one draw in {used.stride:,} was used.")
    if options.max_divergent is not None and all(c.divergences is None for c in run.files.chains):
        report.note("The files record no divergences, so --max-divergent had no effect.")
    report.warn()
    print_summary(pd.DataFrame(judge.columns(), index=state.scalars.labels()), options.format)


def watch(options: Namespace) -> int:
    """Follow the files until the rule is met, they end, or time is up."""
    settings = _settings(options)
    if options.timeout is not None:
        check_between("--timeout", options.timeout)
    files, samplers = _files(options), Samplers(options.stop_pid or ())
    missing = [name for name in options.files if not Path(name).exists()]
    if missing and not options.quiet:
        say(f"waiting for {', '.join(missing)}")

    run = WatchedRun(files, settings, say)
    try:
        status, timed_out = _follow(run, samplers, options.timeout)
        run.controller.conclude()
    finally:
        run.controller.close()
    if stopped := status.target_met and samplers.end():
        status = _last_rows_too(run)
    _print_result(run, options)
    if status.target_met:
        return 0
    if stopped:
        say(f"the rule was met, but is not with the rows written since. {status}")
    elif status.should_stop:
        say(f"gave up short of the target. {status}")
    else:
        say(f"{'timed out' if timed_out else 'the run ended'} short of the target. {status}")
    return TIMED_OUT if timed_out and not stopped and not status.should_stop else ENDED_SHORT
