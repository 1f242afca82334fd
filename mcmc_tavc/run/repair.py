"""Fitting the forms of a rewritten hierarchy between two attempts, whichever library holds it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.forms.fit import centring, fit_form
from mcmc_tavc.forms.form import EffectDraws, Forms
from mcmc_tavc.run.plan import Point

# An adapter remembers this many of each chain's last positions.
POSITIONS_KEPT = 100
# The forms are fitted to at most this many positions, of all chains together.
POSITIONS_FITTED = 100


class Hierarchy(Protocol):
    """A model whose effects an adapter has rewritten. Its forms are data, so it compiles once.

    Attributes
    ----------
    variables : dict
        For the name of each coordinate z, the user's variable that it stands for.
    non_centred : dict
        The forms with which a pilot starts.
    """

    variables: Mapping[str, str]
    non_centred: Forms

    def effects(self, points: Sequence[Point], forms: Forms) -> dict[str, EffectDraws]:
        """Give the effects at these points."""

    def gradients(self, points: Sequence[Point], forms: Forms) -> dict[str, Floats]:
        """Give the gradients (point, ...) of the log density in each coordinate z."""


@dataclass(frozen=True)
class Repair:
    """New ``forms``, the ``centring`` of each variable in them, and the ``gradients`` they cost."""

    forms: Forms
    centring: Mapping[str, float]
    gradients: int


def fitted(hierarchy: Hierarchy, points: Sequence[Point], forms: Forms) -> Repair:
    """Fit new forms to points that were drawn with these ``forms``."""
    points = points[:: -(-len(points) // POSITIONS_FITTED)]
    effects = hierarchy.effects(points, forms)
    gradients = hierarchy.gradients(points, forms)
    new_forms = {name: fit_form(effects[name], gradients[name], forms[name]) for name in forms}

    shares: dict[str, list[float]] = {}
    for name, form in new_forms.items():
        shares.setdefault(hierarchy.variables[name], []).append(centring(effects[name], form))
    mean_shares = {variable: float(np.mean(own)) for variable, own in shares.items()}
    return Repair(new_forms, mean_shares, len(points))


def moved(hierarchy: Hierarchy, point: Point, old: Forms, new: Forms) -> Point:
    """Give the same place in the posterior, in the coordinates of the ``new`` forms."""
    effects = hierarchy.effects([point], old)
    coordinates = {
        name: np.asarray(form.coordinate(effects[name])[0], np.asarray(point[name]).dtype)
        for name, form in new.items()
    }
    return {**point, **coordinates}
