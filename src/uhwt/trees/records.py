"""The parts of a fitted model: plain arrays and numbers, which a file can hold and a loader can check."""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any

import numpy as np

from uhwt.domains.base import Domain


class Record(ABC):
    """A frozen dataclass of arrays, numbers, None and other records. Its field names are part of the file format."""

    @abstractmethod
    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        """Raise ValueError unless the kernels can use these arrays on such points. Kernels check no bounds."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A memory-mapped pickle has read-only arrays, for which numba would compile every kernel again.
        for name, value in state.items():
            is_array = isinstance(value, np.ndarray)
            object.__setattr__(
                self, name, np.require(value, requirements=["C", "W", "E"]) if is_array else value
            )

    def check_parts(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        """Check each field that is a record."""
        for part in self.parts().values():
            if isinstance(part, Record):
                part.check(domain, n_axes, n_columns)

    def parts(self) -> dict[str, Any]:
        """Return the fields by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


def expect(
    name: str,
    array: Any,
    dtype: type,
    shape: tuple[int | None, ...],
    least: float | None = None,
    most: float | None = None,
    finite: bool = False,
) -> tuple[int, ...]:
    """Return the array's shape, or raise ValueError if it is not as described. None allows any size or bound."""
    if not isinstance(array, np.ndarray) or array.dtype != dtype or array.ndim != len(shape):
        raise ValueError(f"{name} is not a {len(shape)}-dimensional array of {np.dtype(dtype)}.")
    if any(wanted not in (None, size) for wanted, size in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} has the shape {array.shape}, which does not match the other arrays.")
    if (least is not None and not (array >= least).all()) or (most is not None and not (array <= most).all()):
        raise ValueError(f"{name} has a value that is out of range.")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} has a value that is not finite.")
    return array.shape
