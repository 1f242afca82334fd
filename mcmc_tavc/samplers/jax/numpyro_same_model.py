"""Whether stored draws come from a given NumPyro model and its data."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.fingerprint import Fingerprint, check_same_density, part_of
from mcmc_tavc.run.stepped import storable

FIXED_POINTS = 2
# They lie this close to the unconstrained origin, where a model is seldom ill-conditioned.
RADIUS = 0.5


def traced(
    model: Any, args: tuple[object, ...], kwargs: dict[str, object], draw: Mapping[str, Any]
) -> tuple[float, dict[str, Any]]:
    """Give the log density of a constrained draw, and the model's observed sites.

    The seed fixes whatever the draw leaves open, such as a subsample.
    """
    from numpyro import handlers
    from numpyro.infer.util import log_density

    density, trace = log_density(handlers.seed(model, 0), args, kwargs, dict(draw))
    observed = {name: site for name, site in trace.items() if site.get("is_observed")}
    return float(density), observed


def fingerprint(model: Any, args: tuple[object, ...], kwargs: dict[str, object]) -> Fingerprint:
    """Describe each site by its value and its log density, at a few fixed points.

    Each site stands apart, so that a million observations cannot hide a changed prior.
    """
    from numpyro import handlers
    from numpyro.distributions import biject_to

    rng = np.random.default_rng(0)

    def value_of(site: Mapping[str, Any]) -> Any:
        if site["type"] != "sample" or site["value"] is not None or site["fn"].support.is_discrete:
            return None
        if site["name"] not in chosen:  # A scan asks at each of its steps.
            transform = biject_to(site["fn"].support)
            shape = site["fn"].shape(site["kwargs"].get("sample_shape", ()))
            chosen[site["name"]] = rng.uniform(-RADIUS, RADIUS, transform.inverse_shape(shape))
        return biject_to(site["fn"].support)(chosen[site["name"]])

    arrays: dict[str, list[Any]] = {}
    for seed in range(FIXED_POINTS):
        chosen: dict[str, Any] = {}
        fixed = handlers.seed(handlers.substitute(model, substitute_fn=value_of), seed)
        with warnings.catch_warnings(action="ignore"):
            for name, site in handlers.trace(fixed).get_trace(*args, **kwargs).items():
                if site["type"] == "sample":
                    arrays.setdefault(name, []).append(site["fn"].log_prob(site["value"]))
                if site["type"] in ("sample", "deterministic") and hasattr(site["value"], "dtype"):
                    arrays.setdefault(name, []).append(site["value"])
    return {name: part_of(own, f"numpyro {np.shape(own[0])}") for name, own in arrays.items()}


def check_plain_result(
    earlier: EarlierRun, observed_sites: Mapping[str, Any], potential_energy: Any
) -> None:
    """Compare whatever a result of ``az.from_numpyro`` holds with the model.

    The sites and the ``potential_energy`` are those at the first chain's last draw.
    """
    data = earlier.groups.get("observed_data", xr.Dataset())
    log_likelihoods = earlier.groups.get("log_likelihood", xr.Dataset())
    for name, site in observed_sites.items():
        if storable(name) in data:
            old = np.ravel(data[storable(name)].values)
            new = np.ravel(site["value"])
            if len(old) != len(new) or not np.allclose(old, new, equal_nan=True):
                raise AnotherModel(f"the values of {name!r} differ")
        if storable(name) in log_likelihoods:
            stored = log_likelihoods[storable(name)].isel(chain=0, draw=-1).values
            check_same_density(stored.sum(), np.sum(site["fn"].log_prob(site["value"])))
    if "lp" in earlier.stats and potential_energy is not None:
        # The versions of ArviZ differ in the sign that they give this statistic.
        stored = earlier.stats["lp"].isel(chain=0, draw=-1).values
        check_same_density(np.abs(stored), np.abs(potential_energy))
