"""How a run ended, and the result and the one warning that say so."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.report import TAVCWarning, warn
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.sampler_stats import sums_as_json
from mcmc_tavc.data.tavc_group import SHORT_OF_DRAWS
from mcmc_tavc.monitor.checkpoint_format import to_dataset
from mcmc_tavc.monitor.judge import Judge
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.containers import (
    SamplingResult,
    draws_dataset,
    follows_posterior,
    groups_of,
    new_result,
)
from mcmc_tavc.run.earlier import INTERRUPTED_GROUP, SUMS_GROUP, EarlierRun
from mcmc_tavc.run.group import settings_attrs, to_group
from mcmc_tavc.run.interrupts import with_result
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import DrawBlock, Lengths

# The first sentence of the warning, for each value of ``stopped_by``. The gap takes the length.
ENDING_SENTENCES = {
    "cap": "Sampling reached its cap of {} before the target was met.",
    "max_time": "Sampling ran out of time at {}, before the target was met.",
    "first_chain": (
        "The first chain chose the length of the run, {}. With all chains together, the target "
        "is not met."
    ),
    "divergences": "Sampling ended at {}.",
    "gave_up": "Sampling ended at {}.",
    "problem": "Sampling ended at {}, since more draws cannot fix this run.",
    "interrupt": "Sampling was interrupted at {}.",
    "error": "The sampler failed at {}.",
}


def lengths_after_interrupt(drawn: Lengths) -> dict[int, int]:
    """Choose the chains that an interrupted run returns, and their common length.

    Keeping the k longest chains returns k times the length of the k-th. R-hat needs several
    chains, so take the largest k that returns at least a quarter as many draws as the best k.
    """
    longest_first = sorted(drawn.values(), reverse=True)
    totals = [count * length for count, length in enumerate(longest_first, start=1)]
    acceptable = [
        length
        for length, total in zip(longest_first, totals, strict=True)
        if 4 * total >= max(totals)
    ]
    common = min(acceptable)
    return {chain: common for chain, length in drawn.items() if length >= common}


@dataclass
class Outcome:
    """What the controller has decided about the end of a run.

    Attributes
    ----------
    stopped_by : str
        What ended the run, as the ``tavc`` group records it.
    lengths : dict
        The number of new draws in each chain that is returned.
    rescued_lengths : dict
        The new draws that were read from a run that was cut short. They may exceed ``lengths``.
    stride : int
        The gap between the numbers of two returned draws.
    status : Status or None
        The last verdict, or None if the monitor failed.
    notes : list of str
        The sentences of the warning.
    short_of_memory : bool
        Whether the cap was lowered to what fits in memory.
    """

    settings: RunSettings
    judge: Judge
    stopped_by: str = "cap"
    lengths: dict[int, int] = field(default_factory=dict)
    rescued_lengths: Lengths = field(default_factory=dict)
    stride: int = 1
    status: Status | None = None
    notes: list[str] = field(default_factory=list)
    monitor_failed: bool = False
    short_of_memory: bool = False
    _unequal_chains: xr.Dataset | None = None

    def total_lengths(self) -> dict[int, int]:
        """Give the length of each returned chain, including the draws of a resumed run."""
        earlier_length = self.settings.earlier_length
        return {chain: earlier_length + length for chain, length in self.lengths.items()}

    def note_failure(self, error: BaseException) -> None:
        """Give up on the monitor, but not on the draws."""
        if self.monitor_failed:
            return
        self.monitor_failed = True
        self.status = None
        self.notes.append(f"The monitor failed, and the run went on without it: {error!r}.")

    @contextmanager
    def noting_failure(self, consequence: str) -> Iterator[None]:
        """Turn a failure after sampling into a note that states its ``consequence``."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            self.notes.append(f"{consequence}: {error!r}.")

    def keep_unequal_chains(self, blocks: Mapping[int, DrawBlock]) -> None:
        """Keep chains of unequal length for a group of their own, since the posterior cannot."""
        state = self.judge.state
        chains = {chain: block.values for chain, block in blocks.items()}
        self._unequal_chains = draws_dataset(chains, state.dims, state.coords, self.stride)

    def record_last_verdict(self, status: Status) -> None:
        """Record the verdict on the returned draws, and make ``stopped_by`` agree with it."""
        self.status = status
        if self.stopped_by in ("interrupt", "error"):
            return
        if status.target_met:
            self.stopped_by = "target"
        elif status.ended_by_problem and self.stopped_by in ("target", "problem"):
            self.stopped_by = "problem"
        elif self.stopped_by in ("target", "problem"):
            # The first chain chose the length, and all chains together give another verdict.
            self.stopped_by = "first_chain"

    def final_result(
        self, result: Any, attrs: Mapping[str, Any], sampler_state: Mapping[str, xr.Dataset]
    ) -> SamplingResult:
        """Add our groups to a sampler's result, or to a dict of its groups, and warn once.

        ``attrs`` are for the ``tavc`` group, and ``sampler_state`` is that group or empty.
        No failure here costs a draw: it only adds a sentence to the warning.
        """
        earlier = self.settings.earlier
        groups = dict(result) if type(result) is dict else groups_of(result)
        if "posterior" in groups:
            groups.update(sampler_state)
        result_attrs = getattr(result, "attrs", {}) if earlier is None else earlier.attrs

        with self.noting_failure("The result holds only the new draws, numbered from 0"):
            if earlier is None:
                groups = self._with_thinned_numbers(groups)
            else:
                groups = self._joined_to(earlier, groups)
        if self._unequal_chains is not None:
            groups[INTERRUPTED_GROUP] = self._unequal_chains
            self.notes.append(
                "Chains were cut to one length; the group posterior_interrupted has every draw."
            )
        if self.status is not None:
            with self.noting_failure("The monitor failed, so the result has no tavc group"):
                groups |= self._our_groups(self.status, groups, attrs)
                # Constants, such as a correlation matrix's diagonal, are no fault of a sound run.
                report = self.judge.state.report(with_constants=self.status.serious)
                about_scalars = report.sentences()
                self.notes = [*self._advice(self.status), *about_scalars, *self.notes]
        with self.noting_failure("The result is returned unchanged from the sampler"):
            result = new_result(groups, result_attrs)

        try:
            if self.notes:
                warn(" ".join(self.notes))
        except TAVCWarning as warning:  # The user has turned warnings into errors.
            raise with_result(warning, result) from None
        return result

    def _with_thinned_numbers(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """Give thinned draws the numbers that they had in the whole run."""
        posterior = groups.get("posterior")
        if self.stride == 1 or posterior is None:
            return groups
        numbers = self.stride * np.arange(posterior.sizes["draw"])
        numbered = dict(groups)
        for name, group in groups.items():
            if follows_posterior(name, group, posterior):
                numbered[name] = group.assign_coords(draw=numbers)
        return numbered

    def _joined_to(
        self, earlier: EarlierRun, groups: dict[str, xr.Dataset]
    ) -> dict[str, xr.Dataset]:
        """Put the new draws after those of the resumed run."""
        if not any(self.lengths.values()):
            return earlier.joined({}, self.stride)
        not_extended = [
            name
            for name, group in earlier.groups.items()
            if follows_posterior(name, group, earlier.posterior) and name not in groups
        ]
        if not_extended:
            self.notes.append(f"Only the earlier draws are in {listing(not_extended)}.")
        return earlier.joined(groups, self.stride)

    def _our_groups(
        self, status: Status, groups: Mapping[str, xr.Dataset], attrs: Mapping[str, str]
    ) -> dict[str, xr.Dataset]:
        """Make the ``tavc`` group, and for a thinned run the running sums that resuming needs."""
        state = self.judge.state
        recorded = settings_attrs(state, self.stride, self.settings.keep)
        recorded |= {"stopped_by": self.stopped_by, **attrs}
        if "sample_stats" in groups:
            recorded["divergences"] = state.divergences
        if self.stride > 1 and "posterior" in groups:
            sizes = groups["posterior"].sizes
            kept_draws = sizes["chain"] * sizes["draw"]
            recorded["sampler_sums"] = sums_as_json(state.sampler_stats(), kept_draws)
        ours = {"tavc": to_group(self.judge, status, groups.get("posterior"), **recorded)}
        if self.stride > 1:
            ours[SUMS_GROUP] = to_dataset(state.snapshot())
        return ours

    def _advice(self, status: Status) -> list[str]:
        """Say how the run fell short, if it did, and what to do about it."""
        rule = self.judge.state.stop
        has_target = rule is not None and rule.has_target
        out_of_memory = self.stopped_by == "cap" and self.short_of_memory
        cut_short = out_of_memory or self.stopped_by in ("interrupt", "error", "divergences")

        if not cut_short and (status.target_met or not has_target):
            # The run did what was asked, so only a serious problem deserves a warning.
            return [status.message] if rule is not None and status.serious else []

        length = max(self.total_lengths().values())
        advice = [ENDING_SENTENCES[self.stopped_by].format(f"{length:,} draws a chain")]

        too_short_to_judge = status.reason == "min_draws"
        if rule is not None and not (too_short_to_judge and cut_short):
            advice.append(status.message)
            if too_short_to_judge and status.draws_needed:
                advice.append(f"About {status.draws_needed:,} more draws a chain are needed.")

        if status.serious:
            advice.append("mt.diagnose(idata) says more.")
        elif out_of_memory:
            advice.append(
                "No more draws fit in memory. Pass keep= to thin the draws while sampling."
            )
        elif has_target and self.settings.checkpoint and status.reason in SHORT_OF_DRAWS:
            higher_cap = ", with a higher cap on the draws" if self.stopped_by == "cap" else ""
            advice.append(f"To go on from the checkpoint, make the same call again{higher_cap}.")
        elif has_target and self.settings.call and status.reason in SHORT_OF_DRAWS:
            advice.append(f"To go on: {self.settings.call.format(rule=f'mt.{rule!r}')}")
        elif has_target and self.stopped_by != "interrupt":
            advice.append("mt.diagnose(idata) says more.")
        return advice
