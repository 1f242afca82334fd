"""Finding what is wrong with stored draws."""

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

from mcmc_tavc.core.checks import check_between
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.inputs import select_draws, without_transformed
from mcmc_tavc.data.kinds import Data, Variables
from mcmc_tavc.data.sampler_stats import sampler_stats
from mcmc_tavc.data.selection import Selectors, choose_variables
from mcmc_tavc.data.tavc_group import OTHER_DRAWS, RecordedRun
from mcmc_tavc.io.loading import load_draws
from mcmc_tavc.io.readable import Readable
from mcmc_tavc.problems import too_few_draws
from mcmc_tavc.problems.evidence import as_finding_of, covered_part, stored_evidence
from mcmc_tavc.problems.run import StoredRun
from mcmc_tavc.problems.search import all_findings, notes_on_events, serious_first
from mcmc_tavc.problems.target import Target
from mcmc_tavc.report.diagnosis import Diagnosis
from mcmc_tavc.report.summary import summarise


def _notes_on_input(run: StoredRun) -> list[str]:
    """Say how the draws were read, and what they cannot show."""
    notes = list(run.draws.notes)
    if run.repeats is not None and run.repeats.stride == 1:
        notes.append(
            "Each row was repeated as often as its weight says, and draws are counted that way."
        )
    elif run.repeats is not None:
        notes.append(
            f"The weights are so large that every {run.repeats.stride:,} repeats count as one draw."
        )
    if run.draws.from_nested_sampling:
        return [*notes, "Nested sampling gives no Markov chain, so only its weights were checked."]
    if max(len(variable.chains) for variable in run.draws.variables) == 1:
        notes.append(
            "A single chain cannot show whether other chains would reach the same distribution. "
            "Run four chains."
        )
    if not run.stats:
        notes.append(
            "The sampler's statistics are missing, so divergences, tree depth and E-BFMI were "
            "not checked."
        )
    return notes


def _covered_by_target(run: StoredRun, recorded: RecordedRun | None) -> StoredRun:
    """Leave out the variables that the run's ``monitor_vars`` left out, and say so."""
    if recorded is None or recorded.monitor_vars is None:
        return run
    try:
        names = choose_variables(list(run.shapes), {}, recorded.monitor_vars)
    except ValueError:  # Some of those variables have since been dropped.
        return run
    left_out = [name for name in run.shapes if name not in names]
    if left_out:
        run.notes.append(
            f"The precision of {listing(left_out)} was not judged, because of the run's "
            "monitor_vars. Pass var_names to judge it."
        )
    return covered_part(run, names)


def diagnosis_of(
    data: Data | Readable,
    *,
    ess: float | None = None,
    with_model: Callable[[StoredRun], StoredRun] | None = None,
    sample_stats: Variables | None = None,
    **selectors: Unpack[Selectors],
) -> Diagnosis:
    """Do the work of `mcmc_tavc.diagnose`. ``with_model`` adds what the user's model says."""
    if ess is not None:
        ess = check_between("ess", ess)
    data, selectors = load_draws(data, selectors)
    draws = select_draws(data, selectors, weighted=True)
    if selectors.get("var_names") is None:
        draws = without_transformed(draws)
    if not any(variable.layout.size for variable in draws.variables):
        raise ValueError("There is nothing to diagnose: every selected variable is empty.")

    summarised = summarise(draws, sampler_stats(data, sample_stats, selectors))
    recorded = RecordedRun.of(data, selectors.get("group", "posterior"))
    run = stored_evidence(summarised.run, data, sample_stats, selectors, recorded)
    if with_model is not None:
        run = with_model(run)
    is_stale = recorded is not None and recorded.describes_other_draws(run.shapes)

    target = Target(ess) if ess else Target.of_rule(recorded.rule if recorded else None)
    is_whole_run = not any(selectors.get(name) for name in ("var_names", "coords"))
    covered = _covered_by_target(run, recorded) if is_whole_run else run
    findings = serious_first(
        as_finding_of(run, covered, each) for each in all_findings(covered, target)
    )
    has_own_verdict = is_whole_run and ess is None and not is_stale
    if has_own_verdict and recorded is not None and recorded.fell_short and not findings:
        findings = [too_few_draws.of_missed_target(recorded)]

    run.notes.extend([*notes_on_events(covered), *_notes_on_input(run)])
    if is_stale:
        run.notes.append(OTHER_DRAWS)
    return Diagnosis.of(run, findings, replace(summarised, run=run).table(findings))
