"""Recognising NumPyro's distributions as effects, and rewriting them while the model runs."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist

from mcmc_tavc.forms.effect import NO_FORM, Effect, Family, LeftAlone, Shape, Use
from mcmc_tavc.forms.form import Form, Forms
from mcmc_tavc.run.stepped import storable

LOCATION_SCALE = (dist.Normal, dist.LogNormal, dist.Laplace, dist.StudentT)
WITH_SCALE = (*LOCATION_SCALE, dist.ZeroSumNormal, dist.GaussianRandomWalk)


def base_of(distribution: Any) -> Any:
    """Give a distribution without its plates, and without what ``to_event`` has made of it."""
    while isinstance(distribution, dist.Independent | dist.ExpandedDistribution):
        distribution = distribution.base_dist
    return distribution


def scale_of(distribution: Any) -> Any:
    """Give the scale of a distribution that can be rewritten, and otherwise None."""
    base = base_of(distribution)
    if type(base) is dist.MultivariateNormal:
        return base.scale_tril
    return base.scale if type(base) in WITH_SCALE else None


class NumPyroEffect(Effect):
    """One site, in one run of the model. A term that is not in ``forms`` is non-centred.

    With a ``given`` value of the site, the coordinates are not sampled but computed from that.
    """

    def __init__(self, name: str, distribution: Any, forms: Forms, given: Any) -> None:
        super().__init__(storable(name), tuple(distribution.shape()), jnp, dist.Normal)
        self._distribution = distribution
        self._forms = forms
        self._given = given

    def form_of(self, name: str, shape: Shape) -> Form:
        """Give the form of a term."""
        return self._forms.get(name, Form(np.zeros(shape), np.zeros(shape)))

    def free_variable(
        self, name: str, family: Family, location: Any, scale: Any, shape: Shape, given: Any
    ) -> Any:
        """Sample the coordinate of a term, in the plates of the site."""
        event_axes = len(shape) - len(self._distribution.batch_shape)
        prior = family(location, scale).expand(shape).to_event(event_axes)
        return numpyro.sample(name, prior, obs=None if self._given is None else given)

    def value(self, use: Use) -> Any:
        """Sample the coordinates, and give the site's value."""
        base = base_of(self._distribution)
        given = jnp.ones(self.shape) if self._given is None else jnp.asarray(self._given, float)
        kind = type(base)
        if kind is dist.MultivariateNormal:
            return self.multivariate_normal(base.loc, base.scale_tril, given)
        if kind is dist.GaussianRandomWalk:
            return self.walk_from_zero(jnp.asarray(base.scale)[..., None], given)
        if kind is dist.ZeroSumNormal:
            transform = dist.biject_to(base.support)
            axes = range(len(self.shape) - base.event_dim, len(self.shape))
            return transform(self.zero_sum(base.scale, axes, use, transform.inv(given)))
        if kind is dist.LogNormal:
            logarithm = self.location_scale(dist.Normal, base.loc, base.scale, use, jnp.log(given))
            self.log_jacobian += logarithm.sum()  # NumPyro's densities are of constrained values.
            return jnp.exp(logarithm)
        if kind not in LOCATION_SCALE:
            raise LeftAlone(NO_FORM)
        family = partial(kind, base.df) if kind is dist.StudentT else kind
        return self.location_scale(family, base.loc, base.scale, use, given)


class Rewriting(numpyro.handlers.reparam):  # type: ignore[misc]
    """A handler that rewrites some sites, and then holds their ``effects``.

    ``uses`` names for each of them the earlier sites that are its scales, and its location if any.
    ``given`` may hold values of the sites, as in `NumPyroEffect`.
    """

    def __init__(
        self,
        uses: Mapping[str, tuple[list[str], list[str]]],
        forms: Forms,
        given: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(config=dict.fromkeys(uses, self._rewrite))
        self.effects: dict[str, NumPyroEffect] = {}
        self._uses = uses
        self._forms = forms
        self._given = given or {}
        self._values: dict[str, Any] = {}

    def postprocess_message(self, message: dict[str, Any]) -> None:
        """Remember the value of each site."""
        self._values[message.get("name", "")] = message["value"]

    def _rewrite(self, name: str, distribution: Any, _observed: Any) -> tuple[None, Any]:
        scales, locations = ([self._values[site] for site in sites] for sites in self._uses[name])
        effect = NumPyroEffect(name, distribution, self._forms, self._given.get(name))
        self.effects[name] = effect
        return None, effect.value(Use(sum(locations), math.prod(scales)))
