"""What the sampling functions share: their cap, and how a run becomes a result."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import xarray as xr

from mcmc_tavc.gate import TAVCWarning, check_count
from mcmc_tavc.monitor.group import to_group
from mcmc_tavc.monitor.monitor import Monitor
from mcmc_tavc.monitor.rule import StopRule


@dataclass(frozen=True)
class Outcome:
    """A finished run. ``everything`` holds all draws, if Ctrl-C left chains to be cut."""

    result: Any
    monitor: Monitor
    stopped_by: str
    everything: xr.Dataset | None = None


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


def replayed(monitor: Monitor, posterior: xr.Dataset) -> Monitor:
    """Give a monitor with the same settings and history that has seen exactly these draws."""
    record = monitor._record
    replay = Monitor(record.var_names, record.estimator, record.stop, record.expected_chains)
    replay._record.history = record.history
    replay._extend_all(
        {index: posterior.isel(chain=index, drop=True) for index in range(posterior.sizes["chain"])}
    )
    return replay


def conclude(result: Any, monitor: Monitor, stopped_by: str, **attrs: Any) -> list[str]:
    """Store the ``tavc`` group, and give what the user must be warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TAVCWarning)
        add_group(result, "tavc", to_group(monitor, stopped_by, **attrs))
    messages = [str(warning.message) for warning in caught if warning.category is TAVCWarning]
    status, length = monitor.status, max(monitor.n_draws.values())
    ending = {
        "cap": f"Sampling reached its cap of {length:,} draws a chain short of the target.",
        "max_time": f"Sampling ran out of time at {length:,} draws a chain, short of the target.",
        "target": f"The first chain chose {length:,} draws a chain, which fell short of the target.",
    }
    if stopped_by == "interrupt":
        messages.insert(0, f"Sampling was interrupted at {length:,} draws a chain. {status}")
    elif monitor.stop is not None and status.reason not in ("met", "running"):
        more = ""
        if status.reason == "min_draws":
            more = f" About {status.draws_needed:,} more draws a chain are needed."
        if stopped_by != "max_time" or monitor.stop.has_precision_target:
            messages.insert(0, f"{ending[stopped_by]} {status}{more}")
    return messages


def rectangle(lengths: Mapping[int, int]) -> tuple[list[int], int]:
    """Choose the chains, and their common length, that an interrupted run returns.

    R-hat needs chains, so as many are kept as leave a quarter of the draws that the best
    choice would hold.
    """
    ranked = sorted(lengths.values(), reverse=True)
    sizes = [count * length for count, length in enumerate(ranked, 1)]
    length = min(n for n, size in zip(ranked, sizes, strict=True) if 4 * size >= max(sizes))
    return sorted(chain for chain, n in lengths.items() if n >= length), length
