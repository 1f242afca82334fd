"""What the sampling functions share: their cap, and how a run becomes a result."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import check_count
from mcmc_tavc.core.report import one_warning, warn
from mcmc_tavc.data.groups import group_names, group_of
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.run.group import to_group
from mcmc_tavc.samplers.pymc_trace import is_transformed


@dataclass(frozen=True)
class Outcome:
    """A finished run. ``everything`` holds all draws, if Ctrl-C left chains to be cut."""

    result: Any
    monitor: Monitor
    stopped_by: str
    everything: xr.Dataset | None = None
    notes: Sequence[str] = ()


def require(module: str, package: str) -> Any:
    """Import a sampler, or say how to get it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise ModuleNotFoundError(f"This needs {module}: pip install '{package}'") from None


def default_cap(draws: int | None, stop: StopRule | None) -> int:
    """Give the most draws that a chain may take."""
    if draws is None:
        return 1000 if stop is None else 50_000
    return check_count("draws", draws, 1)


def add_group(result: Any, name: str, group: xr.Dataset) -> None:
    """Put a group into a DataTree or an InferenceData."""
    if isinstance(result, xr.DataTree):
        result[name] = group
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The group .* is not defined in the InferenceData")
            result.add_groups({name: group})


def new_result(groups: Mapping[str, xr.Dataset]) -> Any:
    """Make the container of the installed ArviZ."""
    import arviz

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _replayed(monitor: Monitor, posterior: xr.Dataset) -> Monitor:
    """Give a monitor with the same settings and history that has seen exactly these draws."""
    record = monitor._record
    replay = Monitor(record.var_names, record.estimator, record.stop, record.expected_chains)
    replay._record.history = record.history
    replay._chains_are_independent = monitor._chains_are_independent
    chains = range(posterior.sizes["chain"])
    replay._extend_all({index: posterior.isel(chain=index, drop=True) for index in chains})
    return replay


def _shortfall(monitor: Monitor, stopped_by: str) -> list[str]:
    """Say how the run fell short of its target, if it did."""
    status, rule = monitor.status, monitor.stop
    length = f"{max(monitor.n_draws.values()):,} draws a chain"
    if stopped_by == "interrupt":
        return [f"Sampling was interrupted at {length}."] + [status.message] * (
            status.reason != "min_draws"
        )
    if rule is None or status.target_met or (rule.max_time and not rule.has_precision_target):
        return []
    ending = {
        "cap": f"Sampling reached its cap of {length}",
        "max_time": f"Sampling ran out of time at {length}",
        "target": f"The first chain chose {length}, which fell",
    }
    notes = [f"{ending[stopped_by]} short of the target.", status.message]
    if status.reason == "min_draws" and status.draws_needed:
        notes.append(f"About {status.draws_needed:,} more draws a chain are needed.")
    return notes


def _store_group(outcome: Outcome, sampler: str) -> None:
    result, monitor = outcome.result, outcome.monitor
    attrs: dict[str, Any] = {"sampler": sampler}
    if "posterior" in group_names(result):
        posterior = group_of(result, "posterior")
        names = [name for name in posterior.data_vars if not is_transformed(name)]
        monitor = _replayed(monitor, posterior[names])
    if "sample_stats" in group_names(result):
        attrs["divergences"] = int(np.sum(group_of(result, "sample_stats").get("diverging", 0)))
    if notes := _shortfall(monitor, outcome.stopped_by):
        warn(" ".join(notes))
    add_group(result, "tavc", to_group(monitor, outcome.stopped_by, **attrs))


def describe(outcome: Outcome, sampler: str) -> Any:
    """Give the result with its ``tavc`` group, and warn once of whatever went wrong."""
    with one_warning():
        try:
            _store_group(outcome, sampler)
        except Exception as error:
            warn(f"The monitor failed, so the result has no tavc group: {error!r}.")
        if outcome.everything is not None:
            add_group(outcome.result, "posterior_interrupted", outcome.everything)
            warn("Chains were cut to one length; the group posterior_interrupted has every draw.")
        for note in outcome.notes:
            warn(note)
    return outcome.result


def rectangle(lengths: Mapping[int, int]) -> tuple[list[int], int]:
    """Choose the chains, and their common length, that an interrupted run returns.

    R-hat needs chains, so as many are kept as leave a quarter of the draws that the best
    choice would hold.
    """
    ranked = sorted(lengths.values(), reverse=True)
    sizes = [count * length for count, length in enumerate(ranked, 1)]
    length = min(n for n, size in zip(ranked, sizes, strict=True) if 4 * size >= max(sizes))
    return sorted(chain for chain, n in lengths.items() if n >= length), length
