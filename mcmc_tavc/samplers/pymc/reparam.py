"""A PyMC model whose hierarchies have the forms that some draws suggest."""

from typing import TYPE_CHECKING

import numpy as np

from mcmc_tavc.core.text import listing
from mcmc_tavc.data.groups import group_of
from mcmc_tavc.forms.check import warning_of_failure
from mcmc_tavc.run.containers import SamplingResult
from mcmc_tavc.run.plan import Position
from mcmc_tavc.run.repair import fitted
from mcmc_tavc.samplers.libraries import require

if TYPE_CHECKING:
    from pymc import Model

# The forms are fitted to at most this many draws, of all chains together.
DRAWS_FITTED = 200


def reparam(model: "Model", idata: SamplingResult) -> "Model":
    """Give a new model with the same posterior, in which each effect has the form that suits it.

    `sample` does this by itself with ``tune="auto"``. This function serves any other sampler.

    Parameters
    ----------
    model : pymc.Model
        It is not changed. The new model shares its ``pm.Data``.
    idata : InferenceData or DataTree
        Draws of the model's free variables. A short run is enough, even one that diverges.

    Returns
    -------
    pymc.Model
        Each rewritten variable ``x`` is a Deterministic of free variables ``reparam_x...``.

    Warns
    -----
    TAVCWarning
        If nothing can be rewritten. The new model is then a plain copy.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     theta = pm.Normal("theta", 0, pm.HalfNormal("tau"), shape=3)
    ...     pilot = pm.sample_prior_predictive(100, random_seed=1).prior
    >>> [rv.name for rv in mt.reparam(model, pilot).free_RVs]
    ['tau', 'reparam_theta']
    """
    pm = require("pymc", "mcmc-tavc[pymc]")
    from mcmc_tavc.samplers.pymc.hierarchy.rewrite import Findings, ModelCopy, find_effects
    from mcmc_tavc.samplers.pymc.hierarchy.rewritten import RewrittenModel

    if not isinstance(model, pm.Model):
        raise TypeError(
            f"reparam needs a PyMC model, not {type(model).__name__}. For a Bambi model, use "
            'mt.sample(model=model, tune="auto").'
        )
    posterior = group_of(idata, "posterior")
    missing = [rv.name for rv in model.free_RVs if rv.name not in posterior]
    if missing:
        raise ValueError(f"reparam needs every free variable, but idata lacks {listing(missing)}.")
    draws = {}
    for name, shape in model.eval_rv_shapes().items():
        if name in model.named_vars and name in posterior:
            values = posterior[name].transpose("chain", "draw", ...).values
            if values.shape[2:] != tuple(shape):
                raise ValueError(
                    f"{name!r} has the shape {values.shape[2:]} in idata, but "
                    f"{tuple(map(int, shape))} in the model."
                )
            draws[name] = values.reshape(-1, *values.shape[2:])

    rewritten = None
    with warning_of_failure():
        found = find_effects(model)
        if not found.effects:
            raise ValueError("it has no effect with a free scale and an exact non-centred form.")
        unchecked = RewrittenModel(model, found)
        unchecked.check()
        rewritten = unchecked
    if rewritten is None:
        return ModelCopy(model, Findings()).model

    count = len(next(iter(draws.values())))
    rows = np.linspace(0, count - 1, min(count, DRAWS_FITTED)).astype(int)
    points = [
        rewritten.non_centred_point({k: own[row] for k, own in draws.items()}) for row in rows
    ]
    positions = list(map(Position, points, rewritten.gradients(points)))
    rewritten.settle(fitted(rewritten, positions, rewritten.non_centred).forms)
    return rewritten.model
