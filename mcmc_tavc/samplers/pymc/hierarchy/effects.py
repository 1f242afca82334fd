"""Recognising PyMC's distributions as effects.

Everything here is built on the user's own graph, which stays as it is. rewrite.py then copies it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions import transforms
from pytensor.tensor.elemwise import DimShuffle

from mcmc_tavc.forms.effect import NO_FORM, Effect, Family, LeftAlone, Shape, Use
from mcmc_tavc.forms.form import Form
from mcmc_tavc.samplers.pymc.hierarchy.uses import Uses, is_matrix_product


class PyMCEffect(Effect):
    """The free variable ``rv``, with its new ``value``. Its forms are shared variables."""

    def __init__(self, rv: Any, shape: Shape) -> None:
        super().__init__(rv.name, shape, pt, pm.Normal.dist)
        self.rv = rv
        self.value: Any = None

    def form_of(self, name: str, shape: Shape) -> Form:
        """Make the non-centred form of a term."""
        zeros = np.zeros(shape, self.rv.dtype)
        names = [f"{part}_of_{name}" for part in Form._fields]
        return Form(*(pytensor.shared(zeros.copy(), own, shape=shape) for own in names))

    def free_variable(
        self, name: str, family: Family, location: Any, scale: Any, shape: Shape, given: Any
    ) -> Any:
        """Make the coordinate of a term."""
        coordinate = family(location, scale, shape=shape)
        coordinate.name = name
        return coordinate


def _location_scale(rv: Any) -> tuple[Family, Any, Any] | None:
    """Give the family of a variable, or of its logarithm, with its location and scale."""
    op = rv.owner.op
    if isinstance(op, pm.Normal | pm.LogNormal):
        return pm.Normal.dist, *op.dist_params(rv.owner)
    if isinstance(op, pm.Laplace):
        return pm.Laplace.dist, *op.dist_params(rv.owner)
    if isinstance(op, pm.StudentT):
        nu, mu, sigma = op.dist_params(rv.owner)
        return partial(_student_t, nu), mu, sigma
    return None


def _student_t(nu: Any, mu: Any, sigma: Any, shape: Shape) -> Any:
    return pm.StudentT.dist(nu, mu=mu, sigma=sigma, shape=shape)


def _plain(effect: PyMCEffect, parts: tuple[Family, Any, Any], use: Use) -> Any:
    rv = effect.rv
    if isinstance(rv.owner.op, pm.LogNormal):
        return pt.exp(effect.location_scale(*parts, use, pt.log(rv)))
    return effect.location_scale(*parts, use, rv)


def _zero_sum(effect: PyMCEffect, sigma: Any, use: Use, transform: Any) -> Any:
    rv = effect.rv
    axes = [axis % rv.ndim for axis in transform.zerosum_axes]
    sigma = pt.shape_padright(sigma, rv.ndim - sigma.ndim)
    return transform.backward(effect.zero_sum(sigma, axes, use, transform.forward(rv)))


def _random_walk(effect: PyMCEffect) -> Any:
    start, steps = effect.rv.owner.inputs[:2]
    parts = _location_scale(start)
    if (
        not parts
        or isinstance(start.owner.op, pm.LogNormal)
        or not isinstance(steps.owner.op, pm.Normal)
    ):
        raise LeftAlone(NO_FORM)
    # PyMC holds the steps with time as their first axis.
    drift, sigma = (pt.moveaxis(each, 0, -1) for each in steps.owner.op.dist_params(steps.owner))
    return effect.walk(parts, drift, sigma, effect.rv)


def _factor_of(covariance: Any) -> Any:
    """Give A with A A' = covariance. PyMC has multiplied out a factor that the user gave."""
    product = covariance
    while product.owner and isinstance(product.owner.op, DimShuffle):
        product = product.owner.inputs[0]
    if product.owner and is_matrix_product(product.owner):
        left, right = product.owner.inputs
        if right.owner and isinstance(right.owner.op, DimShuffle) and right.owner.inputs[0] is left:
            return left
    return pt.linalg.cholesky(covariance)


def _multivariate(effect: PyMCEffect) -> Any:
    rv = effect.rv
    mu, covariance = rv.owner.op.dist_params(rv.owner)
    return effect.multivariate_normal(mu, _factor_of(covariance), rv)


def rewritten_effect(
    rv: Any, transform: Any, uses: Uses, shapes: Callable[[], Mapping[str, Shape]]
) -> PyMCEffect | None:
    """Rewrite a free variable if another one sets its scale, and otherwise give None.

    Raises
    ------
    LeftAlone
        If it depends on other free variables, but cannot be rewritten.
    """
    op = rv.owner.op
    use = Use()
    expected: Any = type(None)
    rewrite: Callable[[PyMCEffect], Any]
    if (parts := _location_scale(rv)) is not None:
        if isinstance(op, pm.LogNormal):
            expected = transforms.LogTransform
        elif rv.ndim:
            use = uses.use_of(rv)
        rewrite, scales = partial(_plain, parts=parts, use=use), [parts[2], use.scale]
    elif isinstance(op, pm.ZeroSumNormal):
        expected = transforms.ZeroSumTransform
        use = replace(uses.use_of(rv), matrix=None)
        sigma = op.dist_params(rv.owner)[0]
        rewrite = partial(_zero_sum, sigma=sigma, use=use, transform=transform)
        scales = [sigma, use.scale]
    elif isinstance(op, pm.RandomWalk):
        rewrite, scales = _random_walk, [rv.owner.inputs[1]]
    elif isinstance(op, pm.MvNormal):
        rewrite, scales = _multivariate, [op.dist_params(rv.owner)[1]]
    elif uses.parents([rv]) != {rv}:
        raise LeftAlone(NO_FORM)
    else:
        return None

    if use.matrix is None and not uses.parents(scales):
        return None
    if not isinstance(transform, expected):
        raise LeftAlone(f"it has the transform {getattr(transform, 'name', None)!r}")
    effect = PyMCEffect(rv, shapes()[rv.name])
    effect.value = rewrite(effect)
    return effect
