"""The order of the detectors, and what each finding rules out.

Causes come first, and the symptoms that a cause explains are left out, since they would only bury
it. Every list of findings has the serious ones first.
"""

from collections.abc import Iterable

import numpy as np

from mcmc_tavc.problems import (
    angle,
    breaks,
    burn_in,
    chains_differ,
    constants,
    correlated,
    divergences,
    funnel,
    heavy_tails,
    high_rhat,
    identical_chains,
    level_shift,
    low_bfmi,
    modes,
    not_finite,
    runaway,
    stuck_chain,
    swapped_axes,
    tavc_rising,
    too_few_draws,
    tree_depth,
    uneven_weights,
)
from mcmc_tavc.problems.evidence import as_finding_of, sampled_part, uncovered_part
from mcmc_tavc.problems.figures import with_figures
from mcmc_tavc.problems.finding import Finding
from mcmc_tavc.problems.run import StoredRun, StreamedRun
from mcmc_tavc.problems.target import Target

# These change the ESS and the tails of a run, which are therefore not judged until they are fixed.
DISTORTING = (
    funnel.PROBLEM,
    correlated.CURVE_NOT_FOLLOWED,
    identical_chains.PROBLEM,
    stuck_chain.PROBLEM,
    constants.FROZEN,
    chains_differ.SEPARATE_CHAINS,
    chains_differ.UNEQUAL_SPREAD,
    modes.MINOR_MODE,
    modes.SWAPPED_LABELS,
    modes.SWAPPED_SIGNS,
    level_shift.PROBLEM,
    angle.CUT,
    divergences.MANY,
    swapped_axes.PROBLEM,
)
# Under these, chains stick, wander off, disagree and diverge. So nothing else is looked for.
ROOT_CAUSES = (runaway.PROBLEM, breaks.WALL, breaks.JUMP, funnel.PROBLEM, swapped_axes.PROBLEM)
FAILURES_WITHOUT_CAUSE = (
    divergences.MANY,
    chains_differ.SEPARATE_CHAINS,
    chains_differ.UNEQUAL_SPREAD,
)
# These often mean that the wrong draws were passed. So every call that sees one gives a warning.
WARNED_OF = (identical_chains.PROBLEM, stuck_chain.PROBLEM, constants.FROZEN, burn_in.PROBLEM)


def explains_the_rest(findings: list[Finding]) -> bool:
    """Tell whether one of the findings causes most of the problems that could follow."""
    return any(finding.problem in ROOT_CAUSES for finding in findings)


def serious_first(findings: Iterable[Finding | None]) -> list[Finding]:
    """Drop the detectors' empty answers, and move the serious findings to the front."""
    found = [finding for finding in findings if finding is not None]
    return sorted(found, key=lambda finding: not finding.problem.serious)


def _find_causes(
    run: StoredRun, sampled: StoredRun, only_serious: bool
) -> tuple[list[Finding], StoredRun]:
    """Ask every detector that can find something serious. Also give the run without its burn-in.

    With ``only_serious``, a detector is skipped if it could find only a lesser problem here.
    """
    swapped = swapped_axes.find(run)
    if swapped is not None:
        return [swapped], run

    found = [too_few_draws.find_too_short(run), not_finite.find(run), uneven_weights.find(run)]
    # The rows of nested sampling are sorted by likelihood, so no test of a Markov chain applies.
    if run.draws.from_nested_sampling:
        return serious_first(found), run

    copies = identical_chains.find(run)
    found.append(copies)
    for detector in (runaway, breaks, funnel):
        cause = as_finding_of(run, sampled, detector.find(sampled))
        if cause is not None and cause.problem.serious:
            return serious_first([cause, *found]), run
        found.append(cause)

    stuck = as_finding_of(run, sampled, constants.find(sampled)) or stuck_chain.find(run)
    found.append(stuck)
    if stuck is None:
        start = burn_in.find(run)
        if start is not None:
            cut = int(start.values[0])
            run = with_figures(run.without_first(cut))
            sampled = sampled.without_first(cut)
            run.notes.append(f"The checks after burn-in leave out the first {cut:,} draws.")
        # A ridge makes chains drift, disagree and diverge, so it comes before those.
        if copies is None and (run.stats.divergences or not only_serious):
            found.append(as_finding_of(run, sampled, correlated.find(sampled)))
        found += [start, _find_disagreement(run) or angle.find_cut(run) or angle.find(run)]
    found += [divergences.find(run), low_bfmi.find(run)]

    findings = serious_first(found)
    if findings and findings[0].problem in FAILURES_WITHOUT_CAUSE:
        vague = runaway.find_under_vague_prior(sampled, any(each.hopeless for each in findings))
        findings = serious_first([as_finding_of(run, sampled, vague), *findings])
    return findings, run


def _find_disagreement(run: StoredRun) -> Finding | None:
    """Find chains that differ from each other or from themselves, and say why if that shows."""
    finding = chains_differ.find(run)
    if finding is not None and finding.problem == chains_differ.SEPARATE_CHAINS:
        finding = angle.explained(run, finding) or modes.explained(run, finding)
    if finding is None or finding.problem in FAILURES_WITHOUT_CAUSE:
        return level_shift.find(run) or finding
    return finding


def _find_elsewhere(run: StoredRun, sampled: StoredRun) -> Finding | None:
    """Find chains that are at fault in a sampled variable which the target does not cover."""
    others = uncovered_part(run, sampled)
    if others is None:
        return None
    others = with_figures(others)
    for find in (identical_chains.find, stuck_chain.find, burn_in.find, _find_disagreement):
        finding = find(others)
        if finding is not None:
            return as_finding_of(run, others, finding)
    return None


def _find_imprecision(run: StoredRun, whole: StoredRun, target: Target) -> list[Finding | None]:
    """Judge the draws after any burn-in, which ``whole`` still has."""
    heavy = heavy_tails.find(run)
    without_mean = np.isin(np.arange(run.size), [] if heavy is None else heavy.scalars)
    rising = tavc_rising.find(run, target.ess)
    too_few = too_few_draws.find(run, target, without_mean)
    # A run that meets the target must not fall short only through a cut of our own.
    if too_few is not None and too_few_draws.find(whole, target, without_mean) is None:
        too_few = None
    rhat = high_rhat.find(run, target.rhat) if rising is None and too_few is None else None
    return [heavy, rising, too_few, rhat]


@np.errstate(all="ignore")
def serious_findings(run: StoredRun) -> list[Finding]:
    """Give those of `all_findings` that mark rows of a summary, in less time."""
    findings, _ = _find_causes(run, sampled_part(run), only_serious=True)
    return [each for each in findings if each.problem.serious or each.problem == angle.WRAPS]


@np.errstate(all="ignore")
def all_findings(run: StoredRun, target: Target) -> list[Finding]:
    """Find everything that is wrong with stored draws."""
    sampled = sampled_part(run)
    causes, later = _find_causes(run, sampled, only_serious=False)
    if not any(finding.problem.serious for finding in causes):
        causes = serious_first([_find_elsewhere(run, sampled), *causes])
    if explains_the_rest(causes) or run.draws.from_nested_sampling:
        return serious_first([*causes, tree_depth.find(later)])
    problems = {finding.problem for finding in causes}
    found = [*causes, tree_depth.find(later)]
    if not problems.intersection(DISTORTING):
        found += _find_imprecision(later, run, target)
    return serious_first(found)


def notes_on_events(run: StoredRun) -> list[str]:
    """Name the events that have not occurred, which are no problem but deserve a word."""
    return constants.note_on_events(run, sampled_part(run))


@np.errstate(all="ignore")
def findings_in_sums(run: StreamedRun) -> list[Finding]:
    """Find what running sums can show."""
    stuck = constants.find_in_sums(run) or stuck_chain.find_in_sums(run)
    found = [not_finite.find_in_sums(run), identical_chains.find_in_sums(run), stuck]
    if stuck is None:
        # Running sums cannot drop the burn-in, which would make the chains seem to differ.
        found.append(burn_in.find_in_sums(run) or chains_differ.find_in_sums(run))
    found += [divergences.find(run), low_bfmi.find(run), tree_depth.find(run)]
    return serious_first(found)


def sampler_struggles(run: StreamedRun) -> bool:
    """Tell from the sampler's statistics whether `findings_of_geometry` may find anything."""
    looks = (funnel.is_worth_a_look, correlated.is_worth_a_look, runaway.is_worth_a_look)
    return any(is_worth_a_look(run) for is_worth_a_look in looks) or tree_depth.is_often_reached(
        run
    )


@np.errstate(all="ignore")
def findings_of_geometry(run: StoredRun) -> list[Finding]:
    """Find a fault in the posterior's shape. That is quick, so a run can be told of it early."""
    sampled = sampled_part(run)
    found = (detector.find(sampled) for detector in (runaway, breaks, funnel, correlated))
    finding = next(filter(None, found), None)
    return serious_first([as_finding_of(run, sampled, finding)])
