"""The work of ``mcmc-tavc watch``. It is apart from the arguments, so that ``--help`` is quick."""

import glob
from argparse import Namespace
from enum import Enum
from pathlib import Path
from time import monotonic, sleep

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
from mcmc_tavc.problems.terms import Terms
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.watch.burn_in import GrowingBurnIn
from mcmc_tavc.watch.files import WatchedFiles
from mcmc_tavc.watch.run import WatchedRun

POLL_SECONDS = 0.2


class Ending(Enum):
    """Why a watch ended, in the words that it uses if the target is not met."""

    RUN_ENDED = "the run ended short of the target"
    TIMED_OUT = "timed out short of the target"
    BY_VERDICT = "gave up short of the target"
    SAMPLERS_ENDED = "the rule was met, but with the rows written since then it is no longer met"


def watch(options: Namespace) -> int:
    """Follow the files until the rule is met, they end, or time is up. Give the exit code."""
    settings = _run_settings(options)
    if options.timeout is not None:
        check_between("--timeout", options.timeout)
    if options.split_sd is not None:
        check_between("--split-sd", options.split_sd)
    files = _watched_files(options)
    samplers = Samplers(options.stop_pid or ())
    missing = [name for name in options.files if not Path(name).exists()]
    if missing and not options.quiet:
        say(f"waiting for {', '.join(missing)}")

    run = WatchedRun(files, settings, say, options.split_sd)
    try:
        ending = _follow(run, samplers, options.timeout)
        status = run.conclude()
    finally:
        run.controller.close()

    # Only a met target ends the samplers. Another option of ours may fix a run that seems
    # hopeless, and a sampler that is ended cannot always be resumed.
    if status.target_met and samplers.end():
        run.close_tree_files(samplers.abandoned_files)
        status = run.judge_final_files()
        ending = Ending.SAMPLERS_ENDED
    _print_result(run, options)

    if status.target_met:
        if status.problems or run.state.divergences or run.has_trees:
            say(status)
        return 0
    for pid in samplers.running_pids():
        say(f"process {pid} is left running; 'kill {pid}' ends it")
    if ending is Ending.BY_VERDICT and status.ended_by_problem:
        say(
            "gave up, since more draws cannot fix this run (pass --no-give-up to keep "
            f"watching). {status}"
        )
    else:
        say(f"{ending.value}. {status}")
    # A script that waits longer after a timeout must not do so for a serious problem.
    return TIMED_OUT if ending is Ending.TIMED_OUT and not status.serious else ENDED_SHORT


def _command_terms(options: Namespace) -> Terms:
    """Make advice name what a user of the command can type."""
    is_auto = str(options.burn_in).strip().lower() == "auto"
    burn_in = "a larger --burn-in than the one that 'auto' chose" if is_auto else "--burn-in auto"
    return Terms(
        selector="--var-names",
        keep="--keep",
        max_divergent="--max-divergent",
        diagnose="mcmc-tavc diagnose",
        drop_burn_in=f"Watch again with {burn_in}.",
        restart_without_burn_in=f"Watch again with {burn_in}.",
    )


def _run_settings(options: Namespace) -> RunSettings:
    rule = StopRule(
        options.ess,
        options.mcse,
        options.rel_half_width,
        options.rhat,
        options.min_draws,
        ess_of=var_names(options.ess_of),
        max_divergent=options.max_divergent,
        give_up=options.give_up,
    )
    if not rule.has_precision_target:
        raise ValueError("watch needs a target: --ess, --mcse or --rel-half-width.")
    chains = len(options.files)
    return RunSettings(
        new_state(options.var_names, options.estimator, rule, chains),
        keep=checked_keep(options.keep, rule, chains, "--keep "),
        progressbar=not options.quiet,
        terms=_command_terms(options),
    )


def _watched_files(options: Namespace) -> WatchedFiles:
    check_choice("decimal mark", options.decimal, [None, ".", ","])
    paths = [Path(file) for file in options.files]
    check_distinct(paths)
    for path in paths:
        # A pattern cannot say how many files are still to come.
        is_pattern = glob.escape(str(path)) != str(path)
        if is_pattern and not path.exists():
            raise ValueError(
                f"{path}: no file matches this pattern yet. List each chain's file by name, so "
                "that watch knows which files to wait for."
            )
    reading_options = Options(
        encoding=options.encoding,
        decimal=options.decimal,
        weights=options.weights,
        chain_column=options.chain_column,
        draw_column=options.draw_column,
    )
    return WatchedFiles(paths, reading_options, GrowingBurnIn(options.burn_in))


def _follow(run: WatchedRun, samplers: Samplers, timeout: float | None) -> Ending:
    """Read and check in turn. Tell why that has ended."""
    files = run.files
    start = monotonic()
    pace = Pace(len(files.chains), start)
    while True:
        # Ask this before reading, so that the last rows of a sampler that has ended are read.
        samplers_gone = samplers.all_gone()
        run.read()
        now = monotonic()
        pace.note_rows(files.rows, now)

        if files.finished or (samplers_gone and files.caught_up):
            run.make_exact()
            return Ending.RUN_ENDED
        if timeout is not None and now - start >= timeout:
            run.make_exact()
            return Ending.TIMED_OUT
        # All rows that are on disk count, so a verdict waits until they have been read.
        if not files.caught_up:
            continue

        fell_silent = pace.fell_silent(now)
        if fell_silent or pace.grown or run.check_due:
            status = run.check(exact=fell_silent)
            if status.should_stop:
                return Ending.BY_VERDICT
            pace.note_check(exact=fell_silent)
        sleep(POLL_SECONDS)


def _print_result(run: WatchedRun, options: Namespace) -> None:
    state = run.state
    if state.scalars is None or not state.chains:
        return
    last_pass = run.files.present_pass
    if not options.quiet and (any(last_pass.cuts) or run.files.burn_in.asked == "auto"):
        say(f"dropped the first {describe_counts(last_pass.cuts)} of each chain as burn-in")

    # The verdict names the problems. Constants are no fault of a run, and the table marks them.
    report = state.report(with_constants=False)
    if last_pass.stride > 1:
        report.note(f"The repeat counts are huge, so one draw in {last_pass.stride:,} was used.")
    records_divergences = any(chain.divergences is not None for chain in run.files.chains)
    if options.max_divergent is not None and not records_divergences:
        report.note("The files record no divergences, so --max-divergent had no effect.")
    report.warn()
    print_summary(run.table(), options.format)
