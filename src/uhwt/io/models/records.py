"""The parts of a fitted model: plain arrays and numbers, which a file can hold and a loader can check."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import fields
from types import SimpleNamespace
from typing import Any, Generic, Self, TypeVar, get_args, get_type_hints

import numpy as np

from uhwt.domains.base import Domain

TINY = float(np.finfo(float).tiny)  # as a lower bound, it says that a number is positive

Part = TypeVar("Part")


class Deferred(Generic[Part]):
    """A part of a record that is made when it is first needed, or saved. Threads wait for the one that makes it."""

    def __init__(self, make: Callable[..., Part]) -> None:
        self._make: Callable[..., Part] | None = make
        self._lock = threading.Lock()

    def finished(self, **hints: Any) -> Part:
        """Return the part. The `hints` go to its maker, and must not change the result."""
        with self._lock:
            if self._make:
                self._part, self._make = self._make(**hints), None  # which frees what it was made from
        return self._part


class Record:
    """A frozen dataclass of arrays, numbers, None and other records. Its field names are part of the file format."""

    def finished(self) -> Any:
        """Return the record to save: this one, unless it has left some of its work until that is needed."""
        return self

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        """Raise ValueError unless the kernels can use these arrays on such points. Kernels check no bounds.

        This checks each field that is a record. A record with arrays of its own adds to it.
        """
        for part in vars(self).values():
            if isinstance(part, Record):
                part.check(domain, n_axes, n_columns)

    def expect(
        self,
        name: str,
        shape: tuple[int | None, ...] = (),
        least: float | None = None,
        most: float | None = None,
        dtype: type = np.float64,
        finite: bool = True,
    ) -> tuple[int, ...]:
        """Return a field's shape, or raise ValueError if it is not as described. None allows any size or bound."""
        array = np.asarray(getattr(self, name))
        if array.dtype != dtype or array.ndim != len(shape):
            raise ValueError(f"{name} is not a {len(shape)}-dimensional array of {np.dtype(dtype)}.")
        if any(wanted not in (None, size) for wanted, size in zip(shape, array.shape, strict=True)):
            raise ValueError(f"{name} has the shape {array.shape}, which does not match the other arrays.")
        if not ((least is None or (array >= least).all()) and (most is None or (array <= most).all())):
            raise ValueError(f"{name} has a value that is out of range.")
        if finite and not np.isfinite(array).all():
            raise ValueError(f"{name} has a value that is not finite.")
        return array.shape

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        """Undo `as_parts`. Each field comes back with the type that it is annotated with, or is refused."""
        found: dict[str, Any] = {}
        annotations = get_type_hints(cls)
        for name in (field.name for field in fields(cls)):  # type: ignore[arg-type]
            part, (wanted, *others) = parts[name], get_args(annotations[name]) or (annotations[name],)
            if part is not None and issubclass(wanted, Record):
                part = wanted.from_parts(part)
            elif type(part) not in (wanted, *others):
                raise ValueError(f"{name} is not of the type {wanted.__name__}")
            found[name] = part
        return cls(**found)


def as_parts(value: Any) -> Any:
    """Turn a record into nested dicts of arrays and Python's own numbers, which name no class."""
    if isinstance(value, Record | Deferred):
        value = value.finished()
    if isinstance(value, Record | SimpleNamespace):
        value = {name: part for name, part in vars(value).items() if name[0] != "_"}  # those are caches
    if isinstance(value, Mapping):
        return {name: as_parts(part) for name, part in value.items()}
    if isinstance(value, np.ndarray):
        # A memory-mapped pickle has read-only arrays, for which numba would compile every kernel again.
        return np.require(value, requirements=["C", "W", "E"])
    return value.item() if isinstance(value, np.generic) else value
