"""The sentences of a verdict. Those about a problem come from the problem's own file."""

from mcmc_tavc.data.sampler_stats import SamplerStats
from mcmc_tavc.monitor.requirements import Requirement
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.problems import divergences, too_few_draws
from mcmc_tavc.problems.finding import Finding, sentences
from mcmc_tavc.problems.terms import Terms


def waiting(least_draws: int, ready: int, chains: int) -> str:
    """Say that the chains are too short to be judged."""
    return f"Waiting for {least_draws} draws in every chain; {ready} of {chains} have them."


def drawing_on(finding: Finding, least_draws: int) -> str:
    """Say that the figures meet their targets, but that the run is too short to rule a risk out."""
    return (
        f"The ESS and R-hat are good, but {least_draws:,} draws a chain are needed to tell whether "
        f"this is serious: {finding.in_brief()}."
    )


def no_rule(usual: StopRule, shortfall: str | None, is_last: bool) -> str:
    """Compare a run that has no rule with the ``usual`` one. Only the last verdict is complete."""
    if not is_last:
        return "No stop rule." if shortfall is None else f"No stop rule. So far, {shortfall}."
    standard = f"for the usual {usual.describe()}"
    if shortfall is None:
        verdict = f"The draws are enough {standard}."
    else:
        verdict = f"The draws are not enough {standard}: {shortfall}."
    return (
        f"No stop rule. {verdict} To sample until a target is met, pass a target such as ess=1000."
    )


def met(rule: StopRule, has_draws: bool, by_allowance: bool, terms: Terms) -> str:
    """Say that the targets are met, and of which figures that is known."""
    message = f"Target met: {rule.describe()}."
    if not has_draws:
        return f"{message} No draws are kept, so this verdict is about the mean only."
    if by_allowance:
        return (
            f"{message} This is confirmed only for the mean, which uses all draws. The kept draws "
            "look independent, but are too few to confirm the other targets for so many "
            f"parameters. To confirm those too, use a larger {terms.keep}."
        )
    return message


def held_back(
    label: str,
    unmet: Requirement,
    scalar: int,
    draws_needed: int | None,
    cap: int | None,
    terms: Terms,
) -> str:
    """Say which figure misses its target. ``cap`` is given if the target lies beyond it."""
    parts = [f"{label} holds the run back: {unmet.describe(scalar)}."]
    if draws_needed is not None and draws_needed > too_few_draws.MOST_DRAWS_ADVISED:
        parts.append(
            f"That would take over {too_few_draws.MOST_DRAWS_ADVISED:,} more draws a chain."
        )
    elif draws_needed is not None:
        proviso = ", if the chains come to agree" if unmet.reason == "rhat" else ""
        parts.append(f"About {draws_needed:,} more draws a chain are needed{proviso}.")
    if unmet.of_thinned_draws:
        parts.append(f"A larger {terms.keep} would help too.")
    if cap is not None:
        parts.append(f"The target lies beyond the cap of {cap:,} draws.")
    return sentences(*parts)


def not_met(finding: Finding) -> str:
    """Say which serious problem keeps the target from being met."""
    return f"Target not met. {finding}"


def too_many_divergences(
    limit: float, stats: SamplerStats, findings: list[Finding], terms: Terms
) -> str:
    """Say that the rule's ``max_divergent`` ends the run."""
    count = divergences.count_in_words(stats)
    message = f"Too many divergences ({terms.max_divergent}={limit:g}): {count}."
    serious = [finding for finding in findings if finding.problem.serious]
    if serious and serious[0].problem != divergences.MANY:
        return f"{message} {serious[0]}"
    advice = [finding.advice for finding in findings if finding.counts_divergences]
    return sentences(message, *advice[:1] or [f"{terms.diagnose} says what to do."])


def with_further_problems(
    status: Status, findings: list[Finding], stats: SamplerStats, terms: Terms
) -> str:
    """Add a line that names every finding which the status does not describe itself."""
    if findings and findings[0].problem.serious:
        further = findings[1:]
    elif status.target_met:
        further = findings
    else:
        further = [each for each in findings if each.problem.name != too_few_draws.PROBLEM.name]
        further = [each for each in further if each.in_brief() not in status.message]

    lines = [status.message]
    if further:
        names = "; ".join(finding.in_brief() for finding in further)
        lines.append(f"Also found: {names}. {terms.diagnose} says what to do.")
    # So few divergences are no finding, but users expect to hear of every one.
    if stats.divergences and not any(finding.counts_divergences for finding in findings):
        lines[0] += f" {divergences.count_in_words(stats)}."
    return "\n".join(lines)
