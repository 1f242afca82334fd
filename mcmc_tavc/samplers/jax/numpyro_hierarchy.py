"""Finding the hierarchies of a NumPyro model by running it, and the rewritten model."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpyro import distributions as dist
from numpyro import handlers
from numpyro.infer import init_to_uniform
from numpyro.infer.util import constrain_fn, unconstrain_fn

from mcmc_tavc.forms.check import JITTER, check_same_density, trial_points
from mcmc_tavc.forms.effect import NO_FORM, LeftAlone, Use
from mcmc_tavc.forms.form import EffectDraws, Forms
from mcmc_tavc.run.plan import Point
from mcmc_tavc.samplers.jax.compiling import jit
from mcmc_tavc.samplers.jax.numpyro_effects import NumPyroEffect, Rewriting, base_of, scale_of
from mcmc_tavc.samplers.jax.numpyro_kernel import FORMS

# A term is tested by multiplying its scale by this, or by adding this to its location.
TRIAL_CHANGE = 1.7

Trace = dict[str, dict[str, Any]]


def trace_of(model: Callable[[], Any], values: Mapping[str, Any], seed: int = 0) -> Trace:
    """Run a model with these values, and with random ones for its other free sites."""

    def value_of(site: Mapping[str, Any]) -> Any:
        if site["name"] in values or site["value"] is not None:
            return values.get(site["name"])
        return init_to_uniform(site, radius=JITTER)

    with (
        handlers.trace() as trace,
        handlers.substitute(substitute_fn=value_of),
        handlers.seed(rng_seed=seed),
    ):
        model()
    return dict(trace)


def free_values(trace: Trace) -> dict[str, Any]:
    """Give the value of each site that is sampled."""
    sampled = {name: site for name, site in trace.items() if site["type"] == "sample"}
    return {name: site["value"] for name, site in sampled.items() if not site["is_observed"]}


def _log_densities(trace: Trace) -> dict[str, Any]:
    return {
        name: site["fn"].log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"])
        for name, site in trace.items()
        if site["type"] == "sample"
    }


class Search:
    """Finds the effects of a model that takes no arguments.

    Attributes
    ----------
    uses : dict
        As in `Rewriting`.
    left_alone : dict
        Why each of these sites cannot be rewritten.
    """

    def __init__(self, model: Callable[[], Any]) -> None:
        self.uses: dict[str, tuple[list[str], list[str]]] = {}
        self.left_alone: dict[str, str] = {}
        self._model = model
        self._trace = trace_of(model, {})
        self._values = free_values(self._trace)
        if any(self._trace[name]["fn"].support.is_discrete for name in self._values):
            return  # NumPyro sums these out, which the rewritten density would not.
        other = trace_of(model, {}, seed=1)
        for name in self._values:
            try:
                self._examine(name, other[name]["fn"])
            except LeftAlone as reason:
                self.left_alone[name] = str(reason)

    def _examine(self, name: str, elsewhere: Any) -> None:
        """Compare a site's distribution with the one that it has ``elsewhere``."""
        site = self._trace[name]
        scale = scale_of(site["fn"])
        is_in_scan = site.get("_control_flow_done", False)
        if scale is None or is_in_scan or site["kwargs"].get("sample_shape"):
            leaves = zip(jax.tree.leaves(site["fn"]), jax.tree.leaves(elsewhere), strict=True)
            if not all(np.array_equal(*pair) for pair in leaves):
                raise LeftAlone(NO_FORM)
            return
        use = self._use_of(name)
        if use[0] or not np.array_equal(scale, scale_of(elsewhere)):
            with handlers.seed(rng_seed=0):
                NumPyroEffect(name, site["fn"], {}, None).value(Use())  # This may refuse it.
            self.uses[name] = use

    def _use_of(self, name: str) -> tuple[list[str], list[str]]:
        """Find the scales and the location of a non-centred term, among the earlier sites.

        The rest of the model sees only their product and their sum. So a change in one of them
        that the term makes up for leaves every other density as it is.
        """
        values = self._values
        value = values[name]
        kinds = dist.LogNormal | dist.MultivariateNormal | dist.GaussianRandomWalk
        if not np.ndim(value) or isinstance(base_of(self._trace[name]["fn"]), kinds):
            return [], []
        earlier = [
            site
            for site in list(values)[: list(values).index(name)]
            if np.shape(values[site]) in (np.shape(value)[axis:] for axis in range(value.ndim + 1))
        ]
        scales = [
            site
            for site in earlier
            if self._trace[site]["fn"].support is not dist.constraints.real
            and self._is_unseen({site: values[site] * TRIAL_CHANGE, name: value / TRIAL_CHANGE})
        ]
        if not scales:
            return [], []
        shifted = value - TRIAL_CHANGE / math.prod(values[site] for site in scales)
        taken = {site for _, locations in self.uses.values() for site in locations}
        for site in earlier:
            changes = {site: values[site] + TRIAL_CHANGE, name: shifted}
            if site not in {*scales, *taken} and self._is_unseen(changes):
                return scales, [site]
        return scales, []

    @cached_property
    def _densities(self) -> dict[str, Any]:
        return _log_densities(self._trace)

    def _is_unseen(self, changes: Mapping[str, Any]) -> bool:
        # The changed values may lie outside their support.
        with warnings.catch_warnings(action="ignore"):
            changed = _log_densities(trace_of(self._model, self._values | dict(changes)))
        others = [name for name in changed if name not in changes]
        is_same = all(
            np.allclose(changed[name], self._densities[name], 1e-4, 1e-4) for name in others
        )
        return is_same and any(self._trace[name]["is_observed"] for name in others)


class RewrittenModel:
    """The `Hierarchy` of a NumPyro model with these arguments. ``model`` is the new model."""

    def __init__(
        self, original: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any], search: Search
    ) -> None:
        self._original = lambda: original(*args, **kwargs)
        self._uses = search.uses

        def model(*args: Any, **kwargs: Any) -> Any:
            with Rewriting(self._uses, kwargs.pop(FORMS, {})):
                return original(*args, **kwargs)

        self.model = model
        rewriting = Rewriting(self._uses, {})
        trace_of(self._under(rewriting), {})
        effects = rewriting.effects.items()
        self.variables = {name: site for site, effect in effects for name in effect.terms}
        self.non_centred = {
            name: term.form for _, own in effects for name, term in own.terms.items()
        }
        self._check()

    def _under(self, rewriting: Rewriting) -> Callable[[], Any]:
        def model() -> Any:
            with rewriting:
                return self._original()

        return model

    @cached_property
    def _effects_at(self) -> Callable[[Point, Forms], dict[str, Any]]:
        def effects_at(point: Point, forms: Forms) -> dict[str, Any]:
            rewriting = Rewriting(self._uses, forms)
            constrain_fn(self._under(rewriting), (), {}, point)
            return {
                name: (term.standard, term.location, term.scale)
                for effect in rewriting.effects.values()
                for name, term in effect.terms.items()
            }

        return jit(effects_at)

    def effects(self, points: Sequence[Point], forms: Forms) -> dict[str, EffectDraws]:
        """Give the effects at these points."""
        at_points = [self._effects_at(point, forms) for point in points]
        parts = jax.tree.map(lambda *own: np.array(own, float), *at_points)
        return {name: EffectDraws(*own) for name, own in parts.items()}

    def non_centred_point(self, point: Point) -> Point:
        """Turn an unconstrained point of the user's model into one of the non-centred form."""
        values = constrain_fn(self._original, (), {}, point)
        others = {name: own for name, own in values.items() if name not in self._uses}
        trace = trace_of(self._under(Rewriting(self._uses, {}, values)), others)
        coordinates = {name: trace[name]["value"] for name in self.variables}
        return dict(
            unconstrain_fn(self._under(Rewriting(self._uses, {})), (), {}, others | coordinates)
        )

    def _check(self) -> None:
        """Raise an error unless the two models have the same posterior."""

        def terms(trace: Trace) -> list[Any]:
            sums = {name: own.sum() for name, own in _log_densities(trace).items()}
            prior = sum(sums.pop(name) for name in free_values(trace))
            return [prior, *sums.values()]

        for seed, (_, forms) in enumerate(trial_points({}, self.non_centred)):
            rewriting = Rewriting(self._uses, forms)
            new = trace_of(self._under(rewriting), {}, seed)
            values = free_values(new) | {name: new[name]["value"] for name in self._uses}
            prior, *others = terms(new)
            prior -= sum(effect.log_jacobian for effect in rewriting.effects.values())
            check_same_density(terms(trace_of(self._original, values)), [prior, *others])
