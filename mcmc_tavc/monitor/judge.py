"""The verdict of a stop rule: whether it is met, and if not, what to do."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mcmc_tavc.core.faults import MIN_DRAWS, Fault
from mcmc_tavc.core.report import Report
from mcmc_tavc.core.types import Floats
from mcmc_tavc.engine.statistic import Columns
from mcmc_tavc.monitor import obstacles
from mcmc_tavc.monitor.confirmation import Confirmation, KeptDraws
from mcmc_tavc.monitor.requirements import Requirement, Targets, largest_growth
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.monitor.status import Standing, Status

SHOWN = 5
# A target is beyond the cap only if it stays so with the ESS raised by this many standard
# errors, more among many scalars, and with this many further effective draws for each chain.
HOPE_ERRORS, HOPE_ESS = 2.5, 5
# A stuck chain may come free, so it is given this share of the cap.
PATIENCE = 0.1
# Above this share of divergent draws, a verdict says what to do, and a run warns.
MANY_DIVERGENT = 0.01
ABOUT_THE_MEAN = "No draws are kept, so this verdict is about the mean only."


def divergence_note(divergences: int, draws: int) -> str:
    """State how many draws diverged."""
    note = f"{divergences:,} of {draws:,} draws diverged ({100 * divergences / draws:.2g}%)"
    if divergences <= MANY_DIVERGENT * draws:
        return f"{note}."
    return (
        f"{note}, so the results may be biased, which more draws do not cure. "
        "Raise target_accept (Stan's adapt_delta) or reparameterise the model."
    )


class Judge:
    """Judges one state, again and again as it grows.

    The running sums come first. Only when they say enough are the draws that ``kept`` gives
    looked at. ``selector`` is the caller's argument for choosing variables, and ``cap`` the
    most draws that a chain may take.
    """

    def __init__(
        self,
        state: MonitorState,
        kept: Callable[[], KeptDraws] | None = None,
        selector: str = "var_names",
        cap: int | None = None,
    ) -> None:
        self.state, self._kept, self._selector, self.cap = state, kept, selector, cap
        self._confirmation: Confirmation | None = None

    def out_of_time(self, share: int = 1) -> bool:
        """Tell whether the rule's time, or one chain's ``share`` of it, is up."""
        rule = self.state.stop
        return bool(rule and rule.max_time and self.state.elapsed * share >= rule.max_time)

    def columns(self, of_kept_draws: bool = True) -> Columns:
        """Give the summary of a state with draws. Its figures of the mean rest on all of them."""
        live = self.state.estimates()
        columns = live.columns()
        if of_kept_draws and self._kept is not None:
            unranked = np.zeros(len(live.rhat))
            figures = self._confirm(self._kept(), unranked, lambda _: unranked, thorough=True)
            for name in ("r_hat", "reliable", "ess_bulk", "ess_tail", "ess_bulk_se", "ess_tail_se"):
                columns[name] = figures[name].copy()
        if obstacles.copied_chain(self.state):
            columns["reliable"][:] = False
        columns["reliable"] &= ~obstacles.stuck_scalars(self.state).any(axis=0)
        return columns

    def report(self) -> Report:
        """Give what there is to say of degenerate scalars and chains, in a state with draws."""
        report = self.state.report()
        for found in (obstacles.stuck_chain(self.state), obstacles.copied_chain(self.state)):
            if found is not None:
                report.note(found.message)
        return report

    def verdict(self, share: int = 1, margin: bool = True, thorough: bool = False) -> Status:
        """Judge the state; ``share`` and ``margin`` are as in `Targets`.

        A ``thorough`` verdict looks at the kept draws of all scalars, even if the run is short.
        """
        state, rule = self.state, self.state.stop
        if not state.chains:
            least = rule.min_draws if rule else None
            return Status("Waiting for the first draw.", "min_draws", None, least)
        status = self._judged(share, margin, thorough)
        draws = sum(state.lengths.values())
        if state.divergences:
            note = divergence_note(state.divergences, draws)
            status = replace(status, message=f"{status} {note}")
        if rule is None or status.reason == "min_draws":
            return status
        if rule.max_divergent is not None and state.divergences > rule.max_divergent * draws:
            message = f"Too many divergences (max_divergent={rule.max_divergent:g}): {note}"
            return replace(status, reason="divergences", message=message, draws_needed=None)
        if rule.give_up and status.beyond_cap:
            return replace(status, reason="gave_up", message=f"Gave up (give_up). {status}")
        if self.out_of_time(share) and not status.target_met:
            rest = "" if status.reason == "running" else f" {status}"
            return replace(status, reason="max_time", message=f"Time is up (max_time).{rest}")
        return status

    def _confirm(
        self,
        kept: KeptDraws,
        urgency: Floats,
        growth_of: Callable[[Columns], Floats],
        thorough: bool,
    ) -> Columns:
        if self._confirmation is None:
            self._confirmation = Confirmation(len(urgency), self.state.estimator)
        seen = sum(self.state.lengths.values())
        self._confirmation.compute(kept, seen, urgency, growth_of, thorough)
        return self._confirmation.figures

    def _requirements(
        self, targets: Targets, blocked: bool, thorough: bool
    ) -> tuple[list[Requirement], Columns]:
        """Give all that is asked, with the figures of the kept draws if they were looked at."""
        live = self.state.estimates()
        found = targets.of_sums(live)
        urgency = largest_growth(found)
        if self._kept is None or (not thorough and (blocked or urgency.max() > 1)):
            return found + targets.of_halves(live), {}
        kept = self._kept()

        def of_draws(figures: Columns) -> list[Requirement]:
            own = targets.of_draws(figures, kept.stride > 1)
            return own + targets.of_first_chain(figures, kept.size)

        urgency = largest_growth(found + targets.of_halves(live))
        figures = self._confirm(kept, urgency, lambda f: largest_growth(of_draws(f)), thorough)
        return found + of_draws(figures), figures

    def _judged(self, share: int, margin: bool, thorough: bool) -> Status:
        state, rule, scalars = self.state, self.state.stop, self.state.scalars
        assert scalars is not None
        lengths = list(state.lengths.values())
        chains = max((state.expected_chains or 1) // share, len(lengths))
        least = max(rule.min_draws if rule else 0, MIN_DRAWS)
        shortest = min(lengths) if len(lengths) == chains else 0
        obstacle = None if shortest < least else self._obstacle()
        only_time = rule is not None and bool(rule.max_time) and not rule.has_precision_target
        blocked = rule is None or only_time or shortest < least or obstacle is not None
        targets = Targets(rule or StopRule(ess=1, rhat=None), scalars, share, margin)
        requirements, figures = self._requirements(targets, blocked, thorough)

        if not blocked and self._kept and np.any(figures.get("defective")):
            obstacle = obstacles.defect_in_kept(state, self._kept(), figures["defective"].argmax())

        growth = largest_growth(requirements)
        index, worst = int(growth.argmax()), self._standings(growth, figures)
        label, more = scalars.label(index), (growth[index] - 1) * sum(lengths) / chains
        needed = max(math.ceil(more), least - shortest, 0) if math.isfinite(more) else None
        if rule is None:
            message = f"No stop rule. {obstacle or f'{label} has the lowest ESS.'}"
            return Status(message, "no_rule", label, None, worst)
        if shortest < least:
            ready = sum(length >= least for length in lengths)
            message = f"Waiting for {least} draws in every chain; {ready} of {chains} have them."
            return Status(message, "min_draws", label, needed, worst)
        before_cap = shortest < (self.cap or 0)
        if obstacle is not None:
            patient = obstacle.reason == "frozen" and shortest < PATIENCE * (self.cap or 0)
            return replace(obstacle, worst=worst, beyond_cap=before_cap and not patient)
        if only_time:
            return Status(f"Running for {rule.max_time:g} s.", "running", label, None, worst)
        if growth[index] <= 1:
            scope = "" if self._kept else f" {ABOUT_THE_MEAN}"
            return Status(f"Target met: {rule.describe()}.{scope}", "met", label, 0, worst)

        beyond_cap = before_cap and self._beyond_cap(requirements, shortest)
        if apart := obstacles.chains_apart(state):
            return replace(apart, worst=worst, beyond_cap=beyond_cap)
        unmet = max(requirements, key=lambda each: np.nan_to_num(each.growth[index]))
        message = f"{label} holds the run back: {unmet.complaint(index)}."
        if needed is not None:
            proviso = ", if the chains come to agree" if unmet.reason == "rhat" else ""
            message += f" About {needed:,} more draws a chain are needed{proviso}."
        if "kept draws" in unmet.name:
            message += " A larger keep would help too."
        if beyond_cap:
            message += f" The target lies beyond the cap of {self.cap:,} draws."
        return Status(message, unmet.reason, label, needed, worst, beyond_cap)

    def _obstacle(self) -> Status | None:
        state = self.state
        if state.stop is not None and state.stop.needs_draws and self._kept is None:
            return Status("The rule's ess_of needs kept draws, and there are none.", "invalid")
        return (
            obstacles.invalid_scalar(state, self._selector)
            or obstacles.stuck_chain(state)
            or obstacles.copied_chain(state)
        )

    @np.errstate(all="ignore")
    def _beyond_cap(self, requirements: list[Requirement], length: int) -> bool:
        for each in requirements:
            if each.ess is not None and each.error is not None:
                errors = HOPE_ERRORS + math.sqrt(2 * math.log(len(each.ess)))
                error = each.error * (1 if each.reason == "ess" else 2)
                slack = 1 + HOPE_ESS * len(self.state.chains) / each.ess
                hope = np.maximum(np.exp(errors * error), slack)
                if (length * each.growth / hope > (self.cap or np.inf)).any():
                    return True
        return False

    def _standings(self, growth: Floats, figures: Columns) -> tuple[Standing, ...]:
        live, scalars = self.state.estimates(), self.state.scalars
        assert scalars is not None
        estimate, unknown = live.estimate, np.full(len(growth), np.nan)
        urgency = np.where(estimate.faults == 0, growth, np.inf)
        urgency[estimate.faults == Fault.CONSTANT] = -1
        ranked = figures.get("r_hat", unknown)
        rhat = np.where(np.isnan(ranked), live.rhat, ranked)
        bulk, tail = figures.get("ess_bulk", unknown), figures.get("ess_tail", unknown)
        shown = (estimate.mean, estimate.mcse, estimate.ess, rhat)
        return tuple(
            Standing(
                scalars.label(index),
                *(float(values[index]) for values in shown),
                *(None if np.isnan(ess[index]) else float(ess[index]) for ess in (bulk, tail)),
            )
            for index in np.argsort(-urgency, kind="stable")[:SHOWN]
        )
