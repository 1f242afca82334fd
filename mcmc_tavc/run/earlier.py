"""The result that a run resumes from, and joining the new draws to it."""

import json
import zlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import is_numeric
from mcmc_tavc.core.text import listing
from mcmc_tavc.monitor.checkpoint_format import from_dataset
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Values, as_labels
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.run.containers import follows_posterior, groups_of, is_transformed
from mcmc_tavc.run.group import from_group
from mcmc_tavc.run.source import DrawBlock

# The running sums of a thinned run, and the state of a stepped sampler, for resuming.
SUMS_GROUP, STATE_GROUP = "tavc_state", "sampler_state"


def another_model(cause: str) -> ValueError:
    """Make the error for a result that this run cannot continue."""
    return ValueError(f"resume= holds draws of another model, or of other data: {cause}.")


class EarlierRun:
    """A stored result. Its chains have ``length`` draws, of which it holds every ``stride``-th."""

    def __init__(self, result: Any) -> None:
        self.groups = {name: group.compute() for name, group in groups_of(result).items()}
        if not {"chain", "draw"} <= set(self.groups.get("posterior", xr.Dataset()).dims):
            raise ValueError(
                "resume= needs a sampler's result, whose group posterior has chains and draws; "
                f"this {type(result).__name__} has none."
            )
        self.attrs = dict(getattr(result, "attrs", {}))
        self.posterior = self.groups["posterior"].transpose("chain", "draw", ...)
        self.stats = self.groups.get("sample_stats", xr.Dataset())
        self.chains, self.length = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        self.values = {
            name: array.values
            for name, array in self.posterior.data_vars.items()
            if not is_transformed(name) and array.dims[:2] == ("chain", "draw")
        }
        last = [x[:, -1:] for x in self.values.values() if is_numeric(x.dtype) and x.size]
        if not last or np.all([np.isnan(x).reshape(len(x), -1).all(1) for x in last], 0).any():
            raise ValueError("resume= needs chains of equal length, with at least one draw.")
        self._last_draws = b"".join(draw.tobytes() for draw in last)

        self.recorded = self.groups["tavc"].attrs if "tavc" in self.groups else {}
        self.stop: StopRule | None = from_group(self.groups["tavc"])[1] if self.recorded else None
        self.monitor_vars = json.loads(self.recorded.get("monitor_vars", "null"))
        self.keep = int(self.recorded.get("keep", 0)) or None
        self.stride = int(self.recorded.get("thin", 1))
        self.sums = self._stored_sums() if self.stride > 1 else None

    def _stored_sums(self) -> MonitorState:
        if SUMS_GROUP in self.groups:
            sums = from_dataset(self.groups[SUMS_GROUP], f"The group {SUMS_GROUP}")
            lengths = set(sums.lengths.values())
            kept, self.length = self.length, max(lengths)
            if (len(lengths), len(sums.chains), kept) == (1, self.chains, self._kept_of_length()):
                return sums
        raise ValueError(
            f"resume= holds thinned draws, but no group {SUMS_GROUP} that describes them all. "
            "Pass the result as it was returned, without selecting chains or draws."
        )

    def _kept_of_length(self) -> int:
        return len(range(0, self.length, self.stride))

    def block(self, chain: int, stride: int | None = None) -> DrawBlock:
        """Give a chain's draws, or those of a coarser stride."""
        rows = chain, slice(None, None, (stride or self.stride) // self.stride)
        values = {name: draws[rows] for name, draws in self.values.items()}
        if "diverging" not in self.stats:
            return DrawBlock(values)
        diverging = self.stats["diverging"].transpose("chain", "draw", ...).values
        return DrawBlock(values, {"diverging": diverging[rows]})

    def labels(self) -> tuple[dict[Hashable, Any], dict[Hashable, Any]]:
        """Give each variable's dimensions, and each dimension's labels."""
        dims = {name: self.posterior[name].dims[2:] for name in self.values}
        used = {dim for names in dims.values() for dim in names if dim in self.posterior.coords}
        return dims, {dim: as_labels(self.posterior[dim]) for dim in used}

    def check_variables(self, example: Values) -> None:
        """Refuse a sampler whose draws (draw, ...) have other names or shapes."""
        if differing := set(example) ^ set(self.values):
            raise another_model(f"only one of the two has {listing(sorted(differing, key=str))}")
        for name, draws in self.values.items():
            if (then := draws.shape[2:]) != (now := tuple(example[name].shape[1:])):
                raise another_model(f"{name!r} had the shape {then}, and now has {now}")

    def seed(self, random_seed: Any) -> int:
        """Mix a seed with where the chains stand, so that it never replays earlier draws."""
        given = int(np.random.default_rng(random_seed).integers(2**63))
        mixed = np.random.default_rng([given, self.length, zlib.crc32(self._last_draws)])
        return int(mixed.integers(2**31))

    def joined(self, new: Mapping[str, xr.Dataset], stride: int) -> dict[str, xr.Dataset]:
        """Put new draws after the old in every group that has both. All else stays as it was."""
        groups = {}
        for name, old in self.groups.items():
            if name in ("tavc", SUMS_GROUP):
                continue
            if follows_posterior(name, old, self.posterior):
                old = old.isel(draw=slice(None, None, stride // self.stride))
                if name in new and new[name].sizes["draw"]:
                    old = _concatenated(old, new[name], stride)
            groups[name] = old
        return groups | {name: new[name] for name in [STATE_GROUP] if name in new}


def _concatenated(old: xr.Dataset, new: xr.Dataset, stride: int) -> xr.Dataset:
    """Keep the old variables, types and labels. What the new draws lack is NaN, or else zero."""
    count, variables = new.sizes["draw"], {}
    for name, before in old.data_vars.variables.items():
        variables[name] = before
        if "draw" in before.dims:
            axis = before.get_axis_num("draw")
            shape = (*before.shape[:axis], count, *before.shape[axis + 1 :])
            after = np.full(shape, {"f": np.nan, "O": "", "U": ""}.get(before.dtype.kind, 0))
            if name in new:
                same_dims = set(new[name].dims) == set(before.dims)
                after = new[name].transpose(*before.dims if same_dims else [...]).values
            whole = np.concatenate([before.values, after.astype(before.dtype)], axis)
            variables[name] = xr.Variable(before.dims, whole, before.attrs)
    numbers = old["draw"].values
    numbers = np.append(numbers, numbers[-1] + stride * np.arange(1, count + 1))
    coords = {name: labels for name, labels in old.coords.items() if "draw" not in labels.dims}
    joined = xr.Dataset(variables, {**coords, "draw": numbers}, old.attrs)
    if "sampling_time" in old.attrs:
        joined.attrs["sampling_time"] += new.attrs.get("sampling_time", 0)
    return joined
