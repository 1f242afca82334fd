"""A few numbers for each part of a model, by which a later job knows that model again.

They are compared with a tolerance, since another processor may round the user's data differently.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcmc_tavc.run.earlier import AnotherModel, EarlierRun

# For each part by name, its ``form`` and its ``numbers``. Only those of one form can be compared.
Fingerprint = Mapping[str, Mapping[str, Any]]

SINGLE_TOLERANCE = 1e-4
DOUBLE_TOLERANCE = 1e-9
LOG_DENSITY_TOLERANCE = 1e-3
# A log density is a long sum, so it may be off by this many times the rounding of one number.
ROUNDINGS = 100


def part_of(arrays: Iterable[ArrayLike], form: str = "") -> dict[str, Any]:
    """Reduce each array to a weighted sum, with the change in it that rounding may cause."""
    numbers = []
    for array in map(np.asarray, arrays):
        values = np.arcsinh(np.nan_to_num(array.astype(float).ravel(), nan=-1.5))
        weights = np.sin(np.arange(1.0, len(values) + 1))
        tolerance = SINGLE_TOLERANCE if array.dtype == np.float32 else DOUBLE_TOLERANCE
        numbers.append([float(weights @ values), tolerance * float(np.linalg.norm(values))])
    return {"form": form, "numbers": numbers}


def is_same_part(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Tell whether two parts have the same numbers."""
    return len(old["numbers"]) == len(new["numbers"]) and all(
        abs(then - now) <= max(old_error, new_error)
        for (then, old_error), (now, new_error) in zip(old["numbers"], new["numbers"], strict=True)
    )


def stored_fingerprint(earlier: EarlierRun) -> Fingerprint:
    """Give the fingerprint of an earlier run. It is empty if that run has stored none."""
    return dict(json.loads(earlier.recorded.get("fingerprint", "{}")))


def check_fingerprint(stored: Fingerprint, own: Fingerprint) -> list[str]:
    """Refuse a model of which some part has other numbers. Name the parts that cannot be told."""
    unknown = []
    for name, part in own.items():
        if name not in stored or stored[name]["form"] != part["form"]:
            unknown.append(name)
        elif not is_same_part(stored[name], part):
            raise AnotherModel(f"the numbers that define {name!r} differ")
    return unknown


def check_same_density(stored: ArrayLike, recomputed: ArrayLike) -> None:
    """Refuse to resume if the log density of stored points has changed."""
    arrays = [np.asarray(each) for each in (stored, recomputed)]
    rounding = max(float(np.finfo(np.result_type(each, np.float32)).eps) for each in arrays)
    if not np.allclose(stored, recomputed, ROUNDINGS * rounding, LOG_DENSITY_TOLERANCE):
        raise AnotherModel("the log density of its stored points is not this model's")
