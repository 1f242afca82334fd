"""How a run ended, and the result and the one warning that say so."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.report import TAVCWarning, warn
from mcmc_tavc.core.text import listing
from mcmc_tavc.monitor.checkpoint_format import to_dataset
from mcmc_tavc.monitor.judge import MANY_DIVERGENT, Judge
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.containers import SamplingResult, follows_posterior, groups_of, new_result
from mcmc_tavc.run.earlier import SUMS_GROUP
from mcmc_tavc.run.group import to_group
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import DrawBlock

ENDED = {
    "cap": "Sampling reached its cap of {} short of the target.",
    "max_time": "Sampling ran out of time at {} short of the target.",
    "first_chain": "The first chain chose {}, which fell short of the target.",
    "divergences": "Sampling ended at {}.",
    "gave_up": "Sampling ended at {}.",
    "interrupt": "Sampling was interrupted at {}.",
    "error": "The sampler failed at {}.",
}
# Where one of these holds a run back, going on with it is the remedy.
DRAW_MORE = ("ess", "mcse", "rel_half_width", "rhat", "min_draws", "max_time")


def rectangle(lengths: Mapping[int, int]) -> dict[int, int]:
    """Choose the chains, and their common length, that an interrupted run returns.

    R-hat needs chains, so as many are kept as leave a quarter of the draws that the best
    choice would hold.
    """
    ranked = sorted(lengths.values(), reverse=True)
    sizes = [count * length for count, length in enumerate(ranked, 1)]
    length = min(n for n, size in zip(ranked, sizes, strict=True) if 4 * size >= max(sizes))
    return {chain: length for chain, n in lengths.items() if n >= length}


@dataclass
class Outcome:
    """What the controller has settled. ``lengths`` count the new draws of the chains returned."""

    settings: RunSettings
    judge: Judge
    stopped_by: str = "cap"
    lengths: dict[int, int] = field(default_factory=dict)
    stride: int = 1
    status: Status | None = None
    notes: list[str] = field(default_factory=list)
    monitor_failed: bool = False
    short_of_memory: bool = False
    _every_draw: xr.Dataset | None = None

    def final_lengths(self) -> dict[int, int]:
        """Give the length of each chain, with the draws of a resumed run."""
        earlier = self.settings.earlier
        return {chain: n + (earlier.length if earlier else 0) for chain, n in self.lengths.items()}

    def note_failure(self, error: BaseException) -> None:
        """Give up on the monitor, but not on the draws."""
        if not self.monitor_failed:
            self.monitor_failed, self.status = True, None
            self.notes.append(f"The monitor failed, and the run went on without it: {error!r}.")

    def keep_every_draw(self, blocks: Mapping[int, DrawBlock]) -> None:
        """Hold on to chains of unequal length, which the posterior cannot."""
        state, values = self.judge.state, {chain: each.values for chain, each in blocks.items()}
        scalars = ScalarLayout.of_blocks(
            next(iter(values.values())), None, state.dims, state.coords
        )
        self._every_draw = scalars.draws_dataset(values, self.stride)

    def judge_last(self, first_chain_chose: bool) -> None:
        """Give the last verdict, and make ``stopped_by`` agree with it."""
        self.status = self.judge.verdict(margin=not first_chain_chose, thorough=True)
        if self.stopped_by in ("interrupt", "error"):
            return
        if self.status.target_met:
            self.stopped_by = "target"
        elif self.stopped_by == "target":
            self.stopped_by = "first_chain"

    @contextmanager
    def or_noted(self, loss: str) -> Iterator[None]:
        """Turn a failure after sampling into a note that names the ``loss``."""
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            self.notes.append(f"{loss}: {error!r}.")

    def described(self, result: Any, attrs: Mapping[str, str]) -> SamplingResult:
        """Add what we know to a sampler's result or its groups. No failure here costs a draw."""
        groups = dict(result) if type(result) is dict else groups_of(result)
        earlier, own_attrs = self.settings.earlier, getattr(result, "attrs", {})
        with self.or_noted("The result holds only the new draws, numbered from 0"):
            groups = self._numbered(groups)
        if self._every_draw is not None:
            groups["posterior_interrupted"] = self._every_draw
            self.notes.append(
                "Chains were cut to one length; the group posterior_interrupted has every draw."
            )
        if self.status is not None:
            with self.or_noted("The monitor failed, so the result has no tavc group"):
                groups |= self._our_groups(self.status, groups, attrs)
                self.notes[:0] = [
                    *self._advice(self.status),
                    *self.judge.state.report().sentences(),
                ]
        with self.or_noted("The result is as the sampler gave it"):
            result = new_result(groups, earlier.attrs if earlier else own_attrs)
        try:
            if self.notes:
                warn(" ".join(self.notes))
        except TAVCWarning as warning:  # The user has made warnings errors.
            raise carrying(warning, result) from None
        return result

    def _numbered(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """Give draws their true numbers, after those of a resumed run."""
        if (earlier := self.settings.earlier) is not None:
            grew = any(self.lengths.values())
            old = earlier.groups.items()
            behind = [name for name, x in old if follows_posterior(name, x, earlier.posterior)]
            if behind := [name for name in behind if grew and name not in groups]:
                self.notes.append(f"Only the earlier draws are in {listing(behind)}.")
            return earlier.joined(groups if grew else {}, self.stride)
        if self.stride == 1 or (posterior := groups.get("posterior")) is None:
            return groups
        numbers = self.stride * np.arange(posterior.sizes["draw"])
        return {
            name: each.assign_coords(draw=numbers)
            if follows_posterior(name, each, posterior)
            else each
            for name, each in groups.items()
        }

    def _our_groups(
        self, status: Status, groups: Mapping[str, xr.Dataset], attrs: Mapping[str, str]
    ) -> dict[str, xr.Dataset]:
        state = self.judge.state
        recorded: dict[str, Any] = {"stopped_by": self.stopped_by, "thin": self.stride, **attrs}
        if "sample_stats" in groups:
            recorded["divergences"] = state.divergences
        if self.settings.keep is not None:
            recorded["keep"] = self.settings.keep
        ours = {"tavc": to_group(self.judge, status, groups.get("posterior"), **recorded)}
        if self.stride > 1:
            ours[SUMS_GROUP] = to_dataset(state.snapshot())
        return ours

    def _advice(self, status: Status) -> list[str]:
        """Say how the run fell short, if it did, and what to do about it."""
        state, rule = self.judge.state, self.judge.state.stop
        no_target = rule is None or (rule.max_time and not rule.has_precision_target)
        cut_short = self.stopped_by in ("interrupt", "error", "divergences") or (
            self.stopped_by == "cap" and self.short_of_memory
        )
        if not cut_short and (no_target or status.target_met):
            diverged = state.divergences > MANY_DIVERGENT * sum(state.lengths.values())
            return [status.message] if rule is not None and diverged else []
        length = max(self.final_lengths().values())
        advice = [ENDED[self.stopped_by].format(f"{length:,} draws a chain")]
        if rule is not None and (status.reason != "min_draws" or not cut_short):
            advice.append(status.message)
            if status.reason == "min_draws" and status.draws_needed:
                advice.append(f"About {status.draws_needed:,} more draws a chain are needed.")
        if self.stopped_by == "cap" and self.short_of_memory:
            advice.append("No more draws fit in memory; keep= thins them as they come.")
        elif self.settings.call and status.reason in DRAW_MORE and not no_target:
            advice.append(f"To go on: idata = {self.settings.call}resume=idata, stop=mt.{rule!r})")
        elif self.stopped_by != "interrupt" and not no_target:
            advice.append("mt.diagnose(idata) says more.")
        return advice


def carrying(error: BaseException, result: SamplingResult) -> BaseException:
    """Attach a result to an error that would otherwise lose it."""
    error.idata = result  # type: ignore[attr-defined]
    error.add_note("The draws are not lost: they are this exception's attribute `idata`.")
    return error
