"""What is stored of a run besides its draws, in the result and in a checkpoint."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from mcmc_tavc.monitor.status import Status
from mcmc_tavc.run.containers import state_dataset
from mcmc_tavc.run.earlier import STATE_GROUP
from mcmc_tavc.run.group import settings_attrs
from mcmc_tavc.run.interrupts import uninterrupted
from mcmc_tavc.run.repair import state_of_forms, stored_forms
from mcmc_tavc.run.settings import RunSettings
from mcmc_tavc.run.source import DrawSource
from mcmc_tavc.run.tuning import Tuner
from mcmc_tavc.run.tuning_record import cost_attrs, head_start_lines, tuning_lines


class RunRecord:
    """Gathers the attributes of the ``tavc`` group and the sampler's state, and saves them.

    Attributes
    ----------
    attrs : dict
        What the adapter adds to the attributes.
    notes : list of str
        What the adapter has to say of the tuning.
    tuning_state : callable
        Gives the arrays (chain, ...) with which a later job can go on tuning. The adapter sets it.
    """

    def __init__(self, source: DrawSource, tuner: Tuner | None) -> None:
        self.attrs: dict[str, Any] = {}
        self.notes: list[str] = []
        self.tuning_state: Callable[[], Mapping[str, NDArray[Any]]] = dict
        self._source = source
        self._tuner = tuner

    def lines(self, settings: RunSettings, is_last: bool) -> list[str]:
        """Say how the run is tuned."""
        of_tuner = [] if self._tuner is None else tuning_lines(self._tuner, is_last)
        head = settings.head_start
        return [*head_start_lines(head, settings.state, is_last), *self.notes, *of_tuner]

    def all_attrs(
        self, settings: RunSettings, draws: int, gradients: int | None, status: Status | None
    ) -> dict[str, Any]:
        """Give the attributes, if the present attempt has these draws, gradients and verdict."""
        attrs = cost_attrs(settings.earlier, self._tuner, draws, gradients, status)
        attrs["background"] = settings.background.to_json()
        if settings.fingerprint:
            attrs["fingerprint"] = json.dumps(settings.fingerprint)
        return attrs | self.attrs

    def sampler_state(self, settings: RunSettings) -> dict[str, xr.Dataset]:
        """Give the group ``sampler_state`` by its name, or nothing if the sampler needs none."""
        arrays = {**self._source.last_state(), **self._forms(settings)}
        return {STATE_GROUP: state_dataset(arrays)} if arrays else {}

    def _forms(self, settings: RunSettings) -> dict[str, Any]:
        forms = {} if settings.earlier is None else stored_forms(settings.earlier.sampler_state)
        if self._tuner is not None:
            forms = self._tuner.plan.forms
        return state_of_forms(forms, settings.chains)

    def save_draws(
        self, settings: RunSettings, stride: int, gradients: int | None, status: Status | None
    ) -> None:
        """Save the draws that have been read, with all that the run needs to go on from them."""
        checkpoint = settings.checkpoint
        assert checkpoint is not None
        with uninterrupted(), checkpoint.surviving_faults():
            attrs = settings_attrs(settings.state, stride, settings.keep)
            attrs |= self.all_attrs(settings, checkpoint.length, gradients, status)
            groups = {"tavc": xr.Dataset(attrs=attrs), **self.sampler_state(settings)}
            checkpoint.save(settings.state, stride, groups)

    def tuned(self, settings: RunSettings) -> int:
        """Count the tuning draws of the present attempt in the slowest chain, in all jobs."""
        tuned = min((chain.tuned for chain in self._source.progress()), default=0)
        if self._tuner is not None:
            return tuned + self._tuner.plan.tuned
        return tuned + (0 if settings.head_start is None else settings.head_start.tuned)

    def save_tuning(self, settings: RunSettings, gradients: int | None) -> None:
        """Save how far the tuning has come."""
        checkpoint = settings.checkpoint
        assert checkpoint is not None
        with uninterrupted(), checkpoint.surviving_faults():
            attrs = self.all_attrs(settings, 0, gradients, None) | {"tuned": self.tuned(settings)}
            arrays = self.tuning_state()
            if arrays:
                saved = state_dataset({**arrays, **self._forms(settings)})
                checkpoint.save_tuning(saved.assign_attrs(attrs))
