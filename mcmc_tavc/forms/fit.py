"""Fitting the form of each effect to a few draws. form.py explains the symbols.

The draws show how far the data shrink the spread of an effect. That is too little if the effects
share an uncertain term, such as an intercept. The gradients show how tightly the data fix one
effect while all else stays put. That is too much if the data fix only a few combinations of the
effects, as with the coefficients of a spline. So the two estimates are combined.
"""

import numpy as np

from mcmc_tavc.core.types import Floats
from mcmc_tavc.forms.form import EffectDraws, Form

# The precision is sought at these multiples of 1 / var(x).
PRECISION_GRID = np.linspace(0, 1.5, 13)
# Where p is near 0, h is barely determined. So y is kept within this many sd of the effect's mean.
MAX_OBSERVATION_SDS = 5


def _information(effects: EffectDraws, precision: Floats) -> Floats:
    """Give the h that is most likely for this p."""
    values = effects.location + effects.scale * effects.standard
    ratio = 1 + precision * effects.scale**2
    variance = effects.scale**2 / ratio
    information = np.sum(values - effects.location / ratio, axis=0) / variance.sum(axis=0)
    reach = MAX_OBSERVATION_SDS * values.std(axis=0)
    mean = values.mean(axis=0)
    return np.asarray(np.clip(information, precision * (mean - reach), precision * (mean + reach)))


def _precision_from_draws(effects: EffectDraws) -> Floats:
    """Give the p under which the draws of e are most likely."""
    variance = np.var(effects.location + effects.scale * effects.standard, axis=0)
    log_likelihoods = []
    for multiple in PRECISION_GRID:
        form = Form(multiple / variance, _information(effects, multiple / variance))
        _, sd = form.mean_and_sd(effects.location, effects.scale)
        log_likelihoods.append(np.sum(-np.log(sd) - form.coordinate(effects) ** 2 / 2, axis=0))
    return np.asarray(PRECISION_GRID[np.argmax(log_likelihoods, axis=0)] / variance)


def _precision_from_gradients(effects: EffectDraws, gradients: Floats, form: Form) -> Floats:
    """Solve Fisher's identity for p. The mean square of the gradient in e is 1 + p sigma²."""
    _, sd = form.mean_and_sd(effects.location, effects.scale)
    excess = np.sum(gradients**2 - sd**2, axis=0)
    return np.asarray(np.maximum(excess, 0) / np.sum((effects.scale * sd) ** 2, axis=0))


@np.errstate(all="ignore")
def fit_form(effects: EffectDraws, gradients: Floats, form: Form) -> Form:
    """Give a better form, from draws and the log density's ``gradients`` in the z of ``form``.

    An effect that cannot be fitted, such as one that has not moved, keeps its form.
    """
    typical_variance = np.mean(effects.scale**2, axis=0)
    from_draws = 1 + _precision_from_draws(effects) * typical_variance
    from_gradients = 1 + _precision_from_gradients(effects, gradients, form) * typical_variance
    # This is about the share of directions that the data determine. Only in those do the gradients
    # tell the truth, so it is their weight in a geometric mean.
    shrinkage = 1 - 1 / from_draws
    ratio = from_draws ** (1 - shrinkage) * from_gradients**shrinkage

    precision = (ratio - 1) / typical_variance
    information = _information(effects, precision)
    is_fitted = np.isfinite(precision) & np.isfinite(information)
    return Form(
        np.where(is_fitted, precision, form.precision),
        np.where(is_fitted, information, form.information),
    )


def centring(effects: EffectDraws, form: Form) -> float:
    """Tell how centred a form is on average: 0 is non-centred, and 1 is centred."""
    _, sd = form.mean_and_sd(effects.location, effects.scale)
    return float(np.mean(1 - sd**2))
