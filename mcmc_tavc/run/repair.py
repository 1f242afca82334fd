"""Fitting the forms of a rewritten hierarchy between two attempts, whichever library holds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import xarray as xr

from mcmc_tavc.data.sampler_stats import REPARAM_PREFIX
from mcmc_tavc.forms.fit import centring, fit_form
from mcmc_tavc.forms.form import EffectDraws, Form, Forms
from mcmc_tavc.run.earlier import AnotherModel
from mcmc_tavc.run.plan import Point, Position

# An adapter remembers this many of each chain's last positions.
POSITIONS_KEPT = 100


class Hierarchy(Protocol):
    """A model whose effects an adapter has rewritten. Its forms are data, so it compiles once."""

    @property
    def variables(self) -> Mapping[str, str]:
        """For the name of each coordinate z, the user's variable that it stands for."""

    @property
    def non_centred(self) -> Forms:
        """The forms with which a pilot starts."""

    def effects(self, points: Sequence[Point], forms: Forms) -> dict[str, EffectDraws]:
        """Give the effects at these points."""


@dataclass(frozen=True)
class Repair:
    """New ``forms``, and the ``centring`` of each variable in them."""

    forms: Forms
    centring: Mapping[str, float]


def fitted(hierarchy: Hierarchy, positions: Sequence[Position], forms: Forms) -> Repair:
    """Fit new forms to positions that were drawn with these ``forms``."""
    effects = hierarchy.effects([each.point for each in positions], forms)
    new_forms = {}
    for name, form in forms.items():
        gradients = np.array([(each.gradient or {})[name] for each in positions], float)
        new_forms[name] = fit_form(effects[name], gradients, form)

    shares: dict[str, list[float]] = {}
    for name, form in new_forms.items():
        shares.setdefault(hierarchy.variables[name], []).append(centring(effects[name], form))
    mean_shares = {variable: float(np.mean(own)) for variable, own in shares.items()}
    return Repair(new_forms, mean_shares)


def moved(hierarchy: Hierarchy, point: Point, old: Forms, new: Forms) -> Point:
    """Give the same place in the posterior, in the coordinates of the ``new`` forms."""
    effects = hierarchy.effects([point], old)
    coordinates = {
        name: np.asarray(form.coordinate(effects[name])[0], np.asarray(point[name]).dtype)
        for name, form in new.items()
    }
    return {**point, **coordinates}


def state_of_forms(forms: Forms, chains: int) -> dict[str, Any]:
    """Give the arrays (chain, ...) in which the group ``sampler_state`` holds these forms."""
    return {
        f"{part}_of_{name}": np.stack([values] * chains)
        for name, form in forms.items()
        for part, values in zip(Form._fields, form, strict=True)
    }


def stored_forms(state: xr.Dataset) -> Forms:
    """Give the forms in a stored state of a sampler. There are none if the run had no repair."""
    prefix = f"{Form._fields[0]}_of_"
    names = [
        str(name).removeprefix(prefix)
        for name in state
        if str(name).startswith(prefix + REPARAM_PREFIX)
    ]
    return {
        name: Form(*(state[f"{part}_of_{name}"].values[0] for part in Form._fields))
        for name in names
    }


def have_same_shapes(stored: Forms, own: Forms) -> bool:
    """Tell whether two sets of forms belong to the same effects."""
    stored_shapes, own_shapes = (
        {name: np.shape(form.precision) for name, form in forms.items()} for forms in (stored, own)
    )
    return stored_shapes == own_shapes


def check_same_effects(stored: Forms, own: Forms) -> None:
    """Refuse to resume with the forms of another model."""
    if not have_same_shapes(stored, own):
        raise AnotherModel("its reparameterised effects are not this model's")
