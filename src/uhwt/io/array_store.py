"""Arrays packed end to end in a few flat variables. A variable for each would make many slices slow to save."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

_DTYPES = ("float64", "float32", "int64", "int32", "int16", "int8", "uint8", "uint16", "uint32", "uint64")


class ArrayPacker:
    """Collects arrays, and gives a JSON reference to each."""

    def __init__(self) -> None:
        self._parts: dict[str, list[np.ndarray]] = defaultdict(list)
        self._sizes: dict[str, int] = defaultdict(int)

    def add(self, name: str, array: np.ndarray) -> dict[str, Any]:
        if array.dtype.name not in _DTYPES:
            raise TypeError(f"{name} has the type {array.dtype}, which a model file cannot hold.")
        variable = f"{name}.{array.dtype.name}"
        reference = {"variable": variable, "start": self._sizes[variable], "shape": list(array.shape)}
        self._parts[variable].append(array.ravel())
        self._sizes[variable] += array.size
        return reference

    def variables(self) -> dict[str, np.ndarray]:
        # netCDF takes a size of zero to mean unlimited, so each variable ends with a spare element.
        return {
            name: np.concatenate([*parts, np.zeros(1, parts[0].dtype)]) for name, parts in self._parts.items()
        }


def unpack(variables: Mapping[str, np.ndarray], reference: Mapping[str, Any]) -> np.ndarray:
    """Return the array that `reference` points to."""
    flat, start, shape = variables[reference["variable"]], reference["start"], reference["shape"]
    if not all(type(number) is int and number >= 0 for number in [start, *shape]) or flat.ndim != 1:
        raise ValueError(f"a reference to {reference['variable']} has a bad start or shape")
    if start + math.prod(shape) > len(flat) or flat.dtype.name not in _DTYPES:
        raise ValueError(f"a reference to {reference['variable']} is out of range")
    return flat[start : start + math.prod(shape)].astype(flat.dtype.name).reshape(shape)
