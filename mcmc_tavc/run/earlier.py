"""The result or the checkpoint that a run resumes from, and joining the new draws to it."""

import json
import zlib
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.core.checks import is_numeric
from mcmc_tavc.core.text import listing
from mcmc_tavc.data.sampler_stats import renamed_like
from mcmc_tavc.monitor.checkpoint_format import from_dataset
from mcmc_tavc.monitor.rule import StopRule
from mcmc_tavc.monitor.scalars import Values, as_labels
from mcmc_tavc.monitor.state import MonitorState
from mcmc_tavc.run.containers import follows_posterior, groups_of, is_transformed
from mcmc_tavc.run.group import rule_of
from mcmc_tavc.run.source import DrawBlock

# The group with the running sums of a thinned run, which describe the discarded draws too.
SUMS_GROUP = "tavc_state"
# The group with what the sampler needs to go on, besides the draws.
STATE_GROUP = "sampler_state"
# The group with chains of unequal length, from a run that was cut short.
INTERRUPTED_GROUP = "posterior_interrupted"


def missing_value(dtype: np.dtype[Any]) -> float | str:
    """Give what stands in for a statistic that only a part of the draws has."""
    if dtype.kind in "OU":
        return ""
    return np.nan if dtype.kind == "f" else 0


class AnotherModel(ValueError):
    """The earlier draws are not those of this run's model, for the reason ``cause``."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"resume= holds draws of another model, or of other data: {self.cause}."


class EarlierRun:
    """A sampler's result that was passed as ``resume=``, or a dict of groups, loaded into memory.

    ``name`` is what messages call it.
    Unless it ``needs_sums``, thinned draws are taken as they are.

    Attributes
    ----------
    groups : dict of Dataset
        All groups of the result. ``posterior``, ``stats`` and ``sampler_state`` are among them.
    values : dict of ndarray (chain, draw, ...)
        The stored draws of each variable, without PyMC's transformed variables.
    chains, length : int
        The number of chains, and the draws that each has made, stored or not.
    stride : int
        Every ``stride``-th draw was stored. It is 1 unless the run was thinned.
    sums : MonitorState or None
        The running sums of all draws, if the run was thinned.
    recorded : dict
        The attributes of the ``tavc`` group. It is empty for a result that we did not make.
    stop, monitor_vars, keep
        The settings of that run, or None.
    """

    def __init__(self, result: Any, name: str = "resume=", needs_sums: bool = True) -> None:
        self.name = name
        groups = result if type(result) is dict else groups_of(result)
        self.groups: dict[str, xr.Dataset] = {key: group.compute() for key, group in groups.items()}
        posterior = self.groups.get("posterior", xr.Dataset())
        if "chain" not in posterior.dims or "draw" not in posterior.dims:
            raise ValueError(
                f"{name} needs a sampler's result, whose group posterior has chains and draws; "
                f"this {type(result).__name__} has none."
            )
        self.attrs = dict(getattr(result, "attrs", {}))
        self.posterior = posterior.transpose("chain", "draw", ...)
        self.stats = _of_same_draws(self.groups.get("sample_stats", xr.Dataset()), self.posterior)
        if self.stats:
            self.groups["sample_stats"] = self.stats
        self.stats_follow_posterior = follows_posterior("sample_stats", self.stats, self.posterior)
        self.sampler_state = self.groups.get(STATE_GROUP, xr.Dataset())
        self.chains = self.posterior.sizes["chain"]
        self.length = self.posterior.sizes["draw"]
        self.values = {
            name: array.values
            for name, array in self.posterior.data_vars.items()
            if not is_transformed(name) and array.dims[:2] == ("chain", "draw")
        }
        self._last_draws_checksum = _checksum_of_last_draws(self.values, name)

        self.recorded = self.groups["tavc"].attrs if "tavc" in self.groups else {}
        self.stop: StopRule | None = None
        if self.recorded:
            self.stop = rule_of(self.groups["tavc"])
        self.monitor_vars = json.loads(self.recorded.get("monitor_vars", "null"))
        self.keep = int(self.recorded.get("keep", 0)) or None
        self.stride = int(self.recorded.get("thin", 1))

        self.sums: MonitorState | None = None
        if self.stride > 1 and needs_sums:
            self.sums = self._stored_sums()
            self.length = max(self.sums.lengths.values())

    def _stored_sums(self) -> MonitorState:
        """Load the running sums of a thinned run, and check that they belong to its draws."""
        if SUMS_GROUP in self.groups:
            sums = from_dataset(self.groups[SUMS_GROUP], f"The group {SUMS_GROUP}")
            lengths = list(sums.lengths.values())
            expected_draws = len(range(0, max(lengths), self.stride))
            same_chains = lengths == [max(lengths)] * self.chains
            if same_chains and self.posterior.sizes["draw"] == expected_draws:
                return sums
        raise ValueError(
            f"resume= holds thinned draws, but no group {SUMS_GROUP} that describes them all. "
            "Pass the result as it was returned, without selecting chains or draws."
        )

    def block(self, chain: int, stride: int | None = None) -> DrawBlock:
        """Give a chain's stored draws. A ``stride`` that is a multiple of ours thins them more."""
        rows = slice(None, None, 1 if stride is None else stride // self.stride)
        stats = self.stats if self.stats_follow_posterior else xr.Dataset()
        return DrawBlock(
            {name: draws[chain, rows] for name, draws in self.values.items()},
            {
                name: array.variable.transpose("chain", "draw", ...).values[chain, rows]
                for name, array in stats.items()
                if {"chain", "draw"} <= set(array.dims)
            },
        )

    def tuned_settings(self) -> list[dict[str, Any]]:
        """Give each chain's part of the sampler's state, unless it has other chains than ours."""
        if self.sampler_state.sizes.get("chain") != self.chains:
            return []
        arrays = {str(name): array.values for name, array in self.sampler_state.items()}
        return [{name: own[chain] for name, own in arrays.items()} for chain in range(self.chains)]

    def labels(self) -> tuple[dict[Hashable, Any], dict[Hashable, Any]]:
        """Give each variable's dimensions, and each dimension's labels."""
        dims = {name: self.posterior[name].dims[2:] for name in self.values}
        coords = {
            dim: as_labels(self.posterior[dim])
            for variable_dims in dims.values()
            for dim in variable_dims
            if dim in self.posterior.coords
        }
        return dims, coords

    def take_labels(self, coords: Values) -> None:
        """Refuse other labels than these, and take these very objects.

        A file holds a date or an interval only as text.
        """
        for dim, labels in coords.items():
            if labels is None or dim not in self.posterior.coords:
                continue
            old = as_labels(self.posterior[dim])
            new = as_labels(labels)
            is_same_text = list(map(str, old)) == list(map(str, new))
            # Saving a result can change the type of its labels. Then only their number is compared.
            if len(new) != len(old) or (new.dtype == old.dtype and not is_same_text):
                raise AnotherModel(f"the labels of {dim!r} differ")
            if is_same_text and new.dtype == object and all(isinstance(own, str) for own in old):
                self.posterior = self.posterior.assign_coords({dim: new})
                self.groups["posterior"] = self.groups["posterior"].assign_coords({dim: new})

    def check_variables(self, example: Values) -> None:
        """Refuse a sampler whose draws (draw, ...) have other names or shapes."""
        unshared_names = sorted(set(example) ^ set(self.values), key=str)
        if unshared_names:
            raise AnotherModel(f"only one of the two has {listing(unshared_names)}")
        for name, draws in self.values.items():
            old_shape = draws.shape[2:]
            new_shape = tuple(example[name].shape[1:])
            if old_shape != new_shape:
                raise AnotherModel(f"{name!r} had the shape {old_shape}, and now has {new_shape}")

    def check_continues(self, start: "EarlierRun") -> None:
        """Refuse to take this run for the continuation of another that it does not begin with."""
        self.check_variables(start.block(0).values)
        stride = max(self.stride, start.stride)
        ours = self.block(0, stride).values
        for name, theirs in start.block(0, stride).values.items():
            if not np.array_equal(ours[name][: len(theirs)], theirs, equal_nan=True):
                raise AnotherModel("it does not begin with the draws of resume=")

    def seed(self, random_seed: Any) -> int:
        """Derive the seed of the new draws from the user's, the length and the last draws.

        Users pass the same seed each time they resume. Used as it is, it would repeat the earlier
        random numbers, and the new draws would depend on the old ones in a way that no MCSE shows.
        """
        given = int(np.random.default_rng(random_seed).integers(2**63))
        mixed = np.random.default_rng([given, self.length, self._last_draws_checksum])
        return int(mixed.integers(2**31))

    def joined(self, new: Mapping[str, xr.Dataset], stride: int) -> dict[str, xr.Dataset]:
        """Put the new draws after the old ones, in every group that has both.

        ``stride`` is that of the new draws, and the old ones are thinned to it. Other groups stay
        as they were, except those that describe the old run alone.
        """
        new = dict(new)
        if "sample_stats" in new:
            new["sample_stats"] = xr.Dataset(
                renamed_like(new["sample_stats"].data_vars, self.stats.data_vars),
                attrs=new["sample_stats"].attrs,
            )
        groups = {}
        for name, group in self.groups.items():
            if name in ("tavc", SUMS_GROUP, INTERRUPTED_GROUP):
                continue
            if follows_posterior(name, group, self.posterior):
                group = group.isel(draw=slice(None, None, stride // self.stride))
                if name in new and new[name].sizes["draw"] > 0:
                    group = _concatenate_groups(group, new[name], stride)
            groups[name] = group
        for name, group in new.items():
            # A checkpoint lacks the groups of data, such as observed_data.
            if name == STATE_GROUP or (name not in groups and "draw" not in group.dims):
                groups[name] = group
        return groups


def _of_same_draws(stats: xr.Dataset, posterior: xr.Dataset) -> xr.Dataset:
    """Select the statistics of the posterior's draws, since a user may have cut that alone."""
    for dim in ("chain", "draw"):
        is_labelled = dim in stats.indexes and dim in posterior.indexes
        if is_labelled and stats.sizes[dim] > posterior.sizes[dim]:
            stats = stats.isel({dim: stats.indexes[dim].isin(posterior.indexes[dim])})
    return stats


def _checksum_of_last_draws(values: Values, name: str) -> int:
    """Give the CRC-32 of every chain's last draw, and refuse a chain that has none."""
    last_draws = [
        draws[:, -1] for draws in values.values() if is_numeric(draws.dtype) and draws.size > 0
    ]
    # A short chain is padded with NaN in all variables. The shape is (variable, chain).
    is_nan = [np.isnan(draw).reshape(len(draw), -1).all(axis=1) for draw in last_draws]
    if not last_draws or np.all(is_nan, axis=0).any():
        raise ValueError(f"{name} needs chains of equal length, with at least one draw.")
    return zlib.crc32(b"".join(draw.tobytes() for draw in last_draws))


def _concatenate_groups(old: xr.Dataset, new: xr.Dataset, stride: int) -> xr.Dataset:
    """Join two groups along ``draw``, with the variables, types and labels of the old one."""
    new_count = new.sizes["draw"]
    variables = {}
    for name, old_variable in old.data_vars.variables.items():
        if "draw" not in old_variable.dims:
            variables[name] = old_variable
            continue
        if name not in new:
            sizes = {**old_variable.sizes, "draw": new_count}
            new_values = np.full(tuple(sizes.values()), missing_value(old_variable.dtype))
        elif set(new[name].dims) == set(old_variable.dims):
            new_values = new[name].transpose(*old_variable.dims).values
        else:
            # Two samplers can give different names to the same dimension.
            new_values = new[name].values
        parts = [old_variable.values, new_values.astype(old_variable.dtype)]
        all_values = np.concatenate(parts, axis=old_variable.get_axis_num("draw"))
        variables[name] = xr.Variable(old_variable.dims, all_values, old_variable.attrs)

    old_numbers = old["draw"].values
    new_numbers = old_numbers[-1] + stride * np.arange(1, new_count + 1)
    coords: dict[Hashable, Any] = {
        name: labels for name, labels in old.coords.items() if "draw" not in labels.dims
    }
    coords["draw"] = np.append(old_numbers, new_numbers)

    joined = xr.Dataset(variables, coords, dict(old.attrs or new.attrs))
    if "sampling_time" in old.attrs:
        joined.attrs["sampling_time"] += new.attrs.get("sampling_time", 0)
    return joined
