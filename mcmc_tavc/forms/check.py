"""Checking before sampling that a rewritten model has the posterior of the user's."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from mcmc_tavc.core.report import warn
from mcmc_tavc.forms.form import Form, Forms

TRIALS = 3
# Each trial point is this far from the model's initial point, at most.
JITTER = 0.5


def trial_points(start: Mapping[str, Any], forms: Forms) -> Iterator[tuple[dict[str, Any], Forms]]:
    """Give a few points near an unconstrained ``start``, each with forms of these shapes."""
    rng = np.random.default_rng(0)

    def near(values: Any) -> Any:
        values = np.asarray(values)
        shift = rng.uniform(-JITTER, JITTER, values.shape) if values.dtype.kind == "f" else 0
        return np.asarray(values + shift, values.dtype)

    for _ in range(TRIALS):
        point = {name: near(values) for name, values in start.items()}
        yield point, {name: Form(abs(near(p)), near(h)) for name, (p, h) in forms.items()}


def check_same_density(original: Sequence[Any], rewritten: Sequence[Any]) -> None:
    """Compare the terms of two log densities, of which one includes the Jacobian."""
    is_single_precision = any(np.asarray(term).dtype == np.float32 for term in original)
    tolerance = 1e-3 if is_single_precision else 1e-6
    if not np.allclose(original, rewritten, rtol=tolerance, atol=tolerance, equal_nan=True):
        raise ArithmeticError("its log density would change")


@contextmanager
def warning_of_failure() -> Iterator[None]:
    """Turn any failure to rewrite a model into a warning. The caller goes on with the original."""
    try:
        yield
    except Exception as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        warn(f"The model is left as it was written, since it could not be rewritten: {cause}")
