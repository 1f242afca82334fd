"""Whether stored draws come from a given NumPyro model and its data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcmc_tavc.run.earlier import AnotherModel, EarlierRun
from mcmc_tavc.run.stepped import storable
from mcmc_tavc.samplers.jax.chains import check_same_density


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
