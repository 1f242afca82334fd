"""The verdict of a stop rule: whether it is met, and if not, what to do.

A check has three steps. The running sums are cheap, and come first. The kept draws are looked at
once the sums meet the targets, or point to a serious problem. Last, the rule decides whether a run
that has not met its targets should end all the same.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mcmc_tavc.core.faults import EXPLANATIONS, MIN_DRAWS, Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.data.background import Background
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.monitor import examination, wording
from mcmc_tavc.monitor.confirmation import Confirmation, KeptDraws
from mcmc_tavc.monitor.requirements import Requirement, Targets, largest_growth
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.monitor.status import Standing, Status
from mcmc_tavc.problems import constants, search
from mcmc_tavc.problems.finding import Finding
from mcmc_tavc.problems.reasons import reasons
from mcmc_tavc.problems.run import StoredRun, StreamedRun
from mcmc_tavc.problems.target import USUAL_ESS, Target
from mcmc_tavc.problems.terms import Terms
from mcmc_tavc.streaming.halves import guess_of_folded_rhat

SCALARS_SHOWN = 5
# A run without a rule is never stopped, but is compared with this one.
USUAL_RULE = StopRule(ess=USUAL_ESS)
# The columns of a monitor's summary that come from its kept draws.
KEPT_COLUMNS = ("r_hat", "ess_bulk", "ess_tail", "ess_bulk_se", "ess_tail_se")


@dataclass(frozen=True)
class _Evidence:
    """What one check has seen. ``figures`` is empty unless the kept draws were looked at.

    ``met_only_by_allowance`` says that thinned draws were asked less than the rule states.
    """

    requirements: list[Requirement]
    findings: list[Finding]
    figures: Columns
    met_only_by_allowance: bool = False


def _any_serious(findings: list[Finding]) -> bool:
    return any(finding.problem.serious for finding in findings)


def _are_independent(kept: KeptDraws, ess_of_all_draws: Floats) -> bool:
    """Tell whether thinning has left the kept draws far enough apart to be independent."""
    return kept.stride > 1 and not (ess_of_all_draws < 2 * kept.size).any()


class Judge:
    """Judges one state, again and again as it grows.

    Parameters
    ----------
    state : MonitorState
        The running sums, and the rule.
    kept : callable, optional
        Gives the kept draws, if there are any.
    terms : Terms, optional
        The names that advice is to use, if they are not those of a `Monitor`.
    cap : int, optional
        The most draws that a chain may take.
    background : Background, optional
        What is known of the model, and of the sampler's settings.
    """

    def __init__(
        self,
        state: MonitorState,
        kept: Callable[[], KeptDraws] | None = None,
        terms: Terms | None = None,
        cap: int | None = None,
        background: Background | None = None,
    ) -> None:
        self.state = state
        self.cap = cap
        self._kept = kept
        self._terms = terms or Terms()
        self._background = background or Background()
        self._confirmation: Confirmation | None = None
        self._all_findings: tuple[int, list[Finding]] | None = None

    def out_of_time(self, share: int = 1) -> bool:
        """Tell whether the rule's time, or one chain's ``share`` of it, is up."""
        rule = self.state.stop
        return bool(rule and rule.max_time and self.state.elapsed * share >= rule.max_time)

    def columns(self, of_kept_draws: bool = True) -> Columns:
        """Give the summary of a state with draws. Its figures of the mean rest on all draws."""
        columns = self._columns_of_sums()
        findings = search.findings_in_sums(self._streamed_run())
        if of_kept_draws and self._kept is not None:
            kept = self._kept()
            figures = self._current_confirmation().compute_all(kept)
            columns |= {name: figures[name].copy() for name in KEPT_COLUMNS}
            columns["reliable"] = figures["enough_draws"] == 1
            findings = self._findings_in_draws(kept, findings)
        for finding in findings:
            if finding.problem.serious:
                columns["reliable"] &= ~finding.affected(self._scalars.size)
        columns["reliable"] |= constants.by_construction(self._streamed_run(), columns)
        del columns["fault"]
        return columns

    def _streamed_run(self) -> StreamedRun:
        # Only a sampler's controller records the sampler, and only it keeps unmonitored draws.
        has_other_draws = bool(self._kept and self.state.sampler and self._scalars.ignored)
        return examination.streamed_run(self.state, self._terms, self._background, has_other_draws)

    def _stored_run(self, kept: KeptDraws) -> StoredRun:
        figures = self._current_confirmation().compute_all(kept)
        return examination.stored_run(self.state, kept, figures, self._terms, self._background)

    def _columns_of_sums(self) -> Columns:
        live = self.state.estimates()
        columns = live.columns() | {"fault": live.estimate.faults}
        return constants.with_errors_of_events(self._streamed_run(), columns)

    def findings(self) -> list[Finding]:
        """Give all problems of a state that has kept draws."""
        assert self._kept is not None
        return self._findings_in_draws(self._kept(), search.findings_in_sums(self._streamed_run()))

    def reasons(self) -> list[str]:
        """Say why each scalar is not reliable, as `summary` does. There must be kept draws."""
        assert self._kept is not None
        return reasons(self._stored_run(self._kept()), self.findings())

    def report(self) -> Report:
        """Give what a reader of the estimates must be warned of, in a state with draws."""
        report = self.state.report()
        run = self._streamed_run()
        constants.excuse(run, self._columns_of_sums(), report)
        # Draws that are all constant have their own sentence in the report already.
        if (run.estimate.faults == 0).any():
            for finding in search.findings_in_sums(run):
                if finding.problem in search.WARNED_OF:
                    run.add_to_warning(finding, report)
        return report

    def verdict(self, share: int = 1, margin: bool = True, thorough: bool = False) -> Status:
        """Judge the state; ``share`` and ``margin`` are as in `Targets`.

        A ``thorough`` verdict looks at the kept draws of all scalars, even if the run is short.
        """
        state = self.state
        rule = state.stop
        if not state.chains:
            least = rule.min_draws if rule else None
            return Status("Waiting for the first draw.", "min_draws", None, least)

        # Without a rule, no check has chosen the length, so there is no need for a margin.
        margin = margin and rule is not None
        targets = Targets(rule or USUAL_RULE, self._scalars, share, margin)
        evidence = self._gather_evidence(targets, thorough)
        status = self._progress(evidence, share, thorough)
        if rule is not None and self._shortest_chain(share) >= self._least_draws:
            status = self._with_ending(status, rule, evidence.findings, share)
        findings = evidence.findings
        return replace(
            status,
            message=wording.with_further_problems(
                status, findings, state.sampler_stats(), self._terms
            ),
            worst=self._standings(largest_growth(evidence.requirements), evidence.figures),
            problems=tuple(dict.fromkeys(finding.problem.name for finding in findings)),
            serious=_any_serious(findings),
        )

    # The evidence

    def _gather_evidence(self, targets: Targets, thorough: bool) -> _Evidence:
        live = self.state.estimates()
        of_sums = targets.of_sums(live, self._columns_of_sums()["mcse_mean"])
        without_draws = of_sums + targets.of_halves(live)
        if not thorough and self._shortest_chain(targets.share) < self._least_draws:
            return _Evidence(without_draws, [], {})
        run = self._streamed_run()
        in_sums = search.findings_in_sums(run)
        findings = in_sums
        if self._kept is None:
            return _Evidence(without_draws, findings, {})

        rule = self.state.stop
        sums_suffice = rule is not None and rule.has_target and largest_growth(of_sums).max() <= 1
        examine_all = thorough or _any_serious(findings)
        if not (examine_all or sums_suffice or search.sampler_struggles(run)):
            return _Evidence(without_draws, findings, {})

        kept = self._kept()
        if not examine_all and search.sampler_struggles(run):
            stored = examination.stored_run(
                self.state, kept, live.columns(), self._terms, self._background
            )
            findings = examination.combined(search.findings_of_geometry(stored), findings)
            examine_all = _any_serious(findings)
        if not (examine_all or sums_suffice):
            return _Evidence(without_draws, findings, {})

        if targets.share > 1 and not examine_all and _are_independent(kept, live.estimate.ess):
            # More draws would only replace these, and one chain's few draws give noisy figures.
            return _Evidence(of_sums, findings, {})

        confirmation = self._current_confirmation()
        if examine_all:
            confirmation.compute_all(kept)
        else:
            # Among thousands of scalars, the last to fail is usually one with unequal spread.
            splits = [chain.split for chain in self.state.chains.values()]
            folded = replace(live, rhat=guess_of_folded_rhat(splits))
            confirmation.compute_until_one_fails(
                kept,
                guess=largest_growth(without_draws + targets.of_halves(folded)),
                growth_of=lambda figures: largest_growth(targets.of_draws(figures, kept)),
            )
        figures = confirmation.figures
        requirements = of_sums + targets.of_draws(figures, kept)
        if not examine_all and largest_growth(requirements).max() > 1:
            return _Evidence(requirements, findings, figures)

        as_stated = targets.of_draws(figures, replace(kept, keep=None))
        findings = self._findings_in_draws(kept, in_sums)
        return _Evidence(requirements, findings, figures, bool(largest_growth(as_stated).max() > 1))

    def _current_confirmation(self) -> Confirmation:
        has_rule = self.state.stop is not None
        if self._confirmation is None or self._confirmation.has_rule != has_rule:
            self._confirmation = Confirmation(self._scalars.size, self.state.estimator, has_rule)
        self._confirmation.forget_unless(self.state.total_draws)
        return self._confirmation

    def _findings_in_draws(self, kept: KeptDraws, in_sums: list[Finding]) -> list[Finding]:
        """Search the kept draws as `diagnose` does. Only for thinned draws do the sums add more."""
        draws = self.state.total_draws
        if self._all_findings is None or self._all_findings[0] != draws:
            rule = self.state.stop
            target = Target.of_rule(None if rule is None else vars(rule))
            self._all_findings = (draws, search.all_findings(self._stored_run(kept), target))
        _, in_draws = self._all_findings
        if kept.stride == 1 or search.explains_the_rest(in_draws):
            return in_draws
        return examination.combined(in_draws, in_sums)

    # The verdict

    def _progress(self, evidence: _Evidence, share: int, is_last: bool) -> Status:
        """Say whether the targets are met, and if not, what holds the run back."""
        state = self.state
        rule = state.stop
        growth = largest_growth(evidence.requirements)
        scalar = int(growth.argmax())
        label = self._scalars.label(scalar)
        shortest = self._shortest_chain(share)
        chains = self._chains_expected(share)
        missing = (growth[scalar] - 1) * state.total_draws / chains
        needed = None
        if math.isfinite(missing):
            needed = max(math.ceil(missing), self._least_draws - shortest, 0)
        serious = next((each for each in evidence.findings if each.problem.serious), None)

        unmet = max(evidence.requirements, key=lambda each: np.nan_to_num(each.growth[scalar]))
        if rule is None:
            if serious is not None:
                return Status(f"No stop rule. {serious}", "no_rule", label)
            if shortest < self._least_draws or self._cannot_judge(USUAL_RULE) is not None:
                return Status("No stop rule.", "no_rule", label)
            shortfall = f"{label} has {unmet.describe(scalar)}" if growth[scalar] > 1 else None
            return Status(wording.no_rule(USUAL_RULE, shortfall, is_last), "no_rule", label)
        beyond_cap = self._is_beyond_cap(evidence, shortest)
        if serious is not None:
            parameter = self._scalars.label(serious.scalars[0]) if len(serious.scalars) else None
            reason = serious.problem.status_reason
            return Status(wording.not_met(serious), reason, parameter, beyond_cap=beyond_cap)
        if shortest < self._least_draws:
            ready = sum(length >= self._least_draws for length in state.lengths.values())
            message = wording.waiting(self._least_draws, ready, chains)
            return Status(message, "min_draws", label, needed)
        cannot_judge = self._cannot_judge(rule)
        if cannot_judge is not None:
            return cannot_judge
        if not rule.has_target:
            return Status(f"Running for {rule.max_time:g} s.", "running", label)
        if growth[scalar] <= 1:
            for finding in evidence.findings:
                least = min(finding.least_draws, self.cap or finding.least_draws)
                if shortest < least:
                    message = wording.drawing_on(finding, least)
                    return Status(message, "min_draws", label, least - shortest)
            message = wording.met(
                rule, self._kept is not None, evidence.met_only_by_allowance, self._terms
            )
            if evidence.figures and self._kept is not None:
                notes = search.notes_on_events(self._stored_run(self._kept()))
                message = " ".join([message, *notes])
            return Status(message, "met", label, 0)

        message = wording.held_back(
            label, unmet, scalar, needed, self.cap if beyond_cap else None, self._terms
        )
        return Status(message, unmet.reason, label, needed, beyond_cap=beyond_cap)

    def _cannot_judge(self, rule: StopRule) -> Status | None:
        """Tell of a figure that the rule needs, and that is missing through no fault of the run."""
        if rule.needs_draws and self._kept is None:
            return Status("The rule's ess_of needs kept draws, and there are none.", "invalid")
        faults = self.state.estimates().estimate.faults
        without_estimate = np.flatnonzero((faults > 0) & (faults != Fault.CONSTANT))
        if not len(without_estimate):
            return None
        label = self._scalars.label(without_estimate[0])
        cause = EXPLANATIONS[Fault(faults[without_estimate[0]])]
        message = f"{label} has {cause}. Use {self._terms.selector} to leave it out."
        return Status(message, "invalid", label)

    def _is_beyond_cap(self, evidence: _Evidence, length: int) -> bool:
        if self.cap is None or length >= self.cap or length < self._least_draws:
            return False
        if any(finding.hopeless for finding in evidence.findings):
            return True
        chains = len(self.state.chains)
        return any(length * each.least_growth(chains) > self.cap for each in evidence.requirements)

    def _with_ending(
        self, status: Status, rule: StopRule, findings: list[Finding], share: int
    ) -> Status:
        """End a run that has not met its targets, if the rule says so."""
        stats = self.state.sampler_stats()
        if rule.max_divergent is not None and stats.divergences > rule.max_divergent * stats.draws:
            message = wording.too_many_divergences(rule.max_divergent, stats, findings, self._terms)
            return replace(status, reason="divergences", message=message, draws_needed=None)
        if status.target_met:
            return status
        is_hopeless = any(finding.hopeless for finding in findings)
        gives_up_at_cap = rule.give_up and rule.has_target and status.beyond_cap
        if is_hopeless and rule.has_target and rule.give_up is not False:
            return replace(status, ended_by_problem=True)
        if gives_up_at_cap and _any_serious(findings):
            return replace(status, ended_by_problem=True)
        if gives_up_at_cap:
            return replace(status, reason="gave_up", message=f"Gave up (give_up). {status}")
        if self.out_of_time(share):
            rest = "" if status.reason == "running" else f" {status}"
            return replace(status, reason="max_time", message=f"Time is up (max_time).{rest}")
        return status

    def _standings(self, growth: Floats, figures: Columns) -> tuple[Standing, ...]:
        """Give the figures of the scalars that are furthest from their targets."""
        live = self.state.estimates()
        estimate = live.estimate
        mcse = self._columns_of_sums()["mcse_mean"]
        is_constant = estimate.faults == Fault.CONSTANT
        urgency = np.where((estimate.faults == 0) | is_constant, growth, np.inf)
        urgency[is_constant & (growth <= 1)] = -1

        def of_kept_draws(name: str, scalar: int) -> float | None:
            is_known = name in figures and not np.isnan(figures[name][scalar])
            return float(figures[name][scalar]) if is_known else None

        return tuple(
            Standing(
                self._scalars.label(scalar),
                mean=float(estimate.mean[scalar]),
                mcse=float(mcse[scalar]),
                ess=float(estimate.ess[scalar]),
                rhat=of_kept_draws("r_hat", scalar) or float(live.rhat[scalar]),
                ess_bulk=of_kept_draws("ess_bulk", scalar),
                ess_tail=of_kept_draws("ess_tail", scalar),
            )
            for scalar in np.argsort(-urgency, kind="stable")[:SCALARS_SHOWN]
        )

    # The size of the run

    @property
    def _scalars(self) -> ScalarLayout:
        assert self.state.scalars is not None
        return self.state.scalars

    @property
    def _least_draws(self) -> int:
        rule = self.state.stop
        return max(rule.min_draws if rule else 0, MIN_DRAWS)

    def _chains_expected(self, share: int) -> int:
        return max((self.state.expected_chains or 1) // share, len(self.state.chains))

    def _shortest_chain(self, share: int) -> int:
        """Give the length of the shortest chain, which is 0 while an expected chain is missing."""
        lengths = self.state.lengths.values()
        return min(lengths) if len(lengths) == self._chains_expected(share) else 0
