"""Checks of arguments, with messages that name the cause."""

from collections.abc import Collection, Hashable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.text import listing


def check_choice(what: str, value: object, choices: Collection[Hashable]) -> None:
    """Refuse a value that is not among the choices."""
    if not any(isinstance(value, Hashable) and value == choice for choice in choices):
        raise ValueError(f"Unknown {what} {value!r}. Valid choices: {listing(choices, 50)}.")


def check_count(what: str, value: object, least: int = 0) -> int:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_between(what: str, value: object, low: float = 0, high: float = np.inf) -> float:
    """Refuse anything but a number strictly between ``low`` and ``high``."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        allowed = f"above {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{what} must be a finite number {allowed}, not {value!r}.")
    return float(value)


def is_numeric(dtype: object) -> bool:
    """Tell whether values of this type can be averaged."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def as_array(values: object) -> NDArray[Any]:
    """Convert to an array. Masked entries become NaN, so that their hidden values are not used."""
    if isinstance(values, np.ma.MaskedArray) and is_numeric(values.dtype):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(values)


def as_numbers(values: object, what: str) -> NDArray[Any]:
    """Convert to an array of real numbers, or say why that cannot be done."""
    array = as_array(values)
    if not is_numeric(array.dtype):
        raise TypeError(f"{what} must hold real numbers, not values of type {array.dtype}.")
    return array


class UnknownNameError(KeyError, ValueError):
    """A name is not in the data: a KeyError as in ArviZ, and a ValueError like other choices."""

    def __str__(self) -> str:
        return str(self.args[0])


def unknown(what: str, name: object, choices: Iterable[Hashable]) -> UnknownNameError:
    """Make the error for a name that is not among the choices."""
    return UnknownNameError(f"Unknown {what} {name!r}. Valid choices: {listing(choices, 50)}.")
