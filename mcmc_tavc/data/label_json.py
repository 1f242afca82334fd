"""The labels of a dimension as JSON, for the files that we store."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def labels_to_json(labels: ArrayLike) -> dict[str, Any]:
    """Give the labels' type and values. Write them with ``default=as_json_value``."""
    array = np.asarray(labels)
    if array.dtype.kind in "mM":
        return {"dtype": array.dtype.str, "values": array.astype(np.int64).tolist()}
    return {"dtype": array.dtype.str, "values": array.tolist()}


def labels_from_json(entry: dict[str, Any]) -> NDArray[Any]:
    """Undo `labels_to_json`."""
    values = [tuple(value) if isinstance(value, list) else value for value in entry["values"]]
    return np.fromiter(values, entry["dtype"])


def as_json_value(value: object) -> Any:
    """Give what JSON can hold of a label: its number, or else its text."""
    return value.item() if isinstance(value, np.integer | np.floating | np.bool_) else str(value)
