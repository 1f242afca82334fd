"""The form in which an effect is sampled: centred, non-centred, or anywhere between.

An effect is x = mu + sigma * e, where e has a standard distribution. Suppose that the data act on x
like one observation y with precision p, and write h = p y. If e is normal, then given mu and sigma,

    e ~ Normal(sigma (h - p mu) / r, 1 / sqrt(r)),    with r = 1 + p sigma².

The sampler moves in z, which is e standardised by that mean and sd. So z is nearly independent of
mu and sigma. p = h = 0 gives the non-centred form, and a large p the centred one. Any p ≥ 0 and any
h leave the posterior as it is, so a poor form only costs time.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcmc_tavc.core.types import Floats


class Form(NamedTuple):
    """The ``precision`` p and the ``information`` h of each effect in one variable.

    The methods use only arithmetic, so they serve for the arrays of NumPy, PyTensor and JAX.
    """

    precision: Any
    information: Any

    def mean_and_sd(self, location: Any, scale: Any) -> tuple[Any, Any]:
        """Give the mean and the sd by which e is standardised."""
        ratio = 1 + self.precision * scale**2
        return scale * (self.information - self.precision * location) / ratio, ratio**-0.5

    def coordinate(self, effects: "EffectDraws") -> Floats:
        """Give z, in which the sampler moves."""
        mean, sd = self.mean_and_sd(effects.location, effects.scale)
        coordinate: Floats = (effects.standard - mean) / sd
        return coordinate


# The form of each rewritten variable, by the name of its coordinate z.
Forms = Mapping[str, Form]


@dataclass(frozen=True)
class EffectDraws:
    """Draws (draw, ...) of e, mu and sigma. None of these depends on the form."""

    standard: Floats
    location: Floats
    scale: Floats
