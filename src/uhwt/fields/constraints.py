"""The constraints on a field: ``bounds=``, ``outliers=`` and ``kind=``, checked, and read from its attributes."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr

from uhwt.fields.kinds import read_kind
from uhwt.io.cf.packing import valid_range
from uhwt.messages import option
from uhwt.models import NO_BOUNDS, Bounds, Classes, Measured, ModelLoader, ModelSaver, Numbers, find_piles
from uhwt.names import Portable
from uhwt.options import FitOptions

_POLICIES = ("warn", "drop", "keep")


@dataclass(frozen=True)
class Constraints(Portable):
    """The defaults leave a fit as its estimator makes it."""

    kind: Numbers = Numbers()  # noqa: RUF009 (frozen)
    outliers: str = "keep"
    bounds: Bounds = NO_BOUNDS  # as given, or else as declared
    is_auto: bool = False  # whether the values have the last word on the bounds
    role: str | None = None  # what the field is of a vector; see `fields.roles`

    @classmethod
    def read(cls, values: xr.DataArray, options: FitOptions) -> Self:
        """Check the options. Directions and classes are read once for that, even if they are lazy."""
        bounds, outliers = options.bounds, options.outliers
        if options.sigma is not None and options.weights is not None:
            raise ValueError(f"{option('sigma')} sets the weights. Leave out that, or {option('weights')}.")
        if not (isinstance(outliers, str) and outliers in _POLICIES):
            raise ValueError(f"{option('outliers')} must be 'warn', 'drop' or 'keep', not {outliers!r}.")
        found, is_auto = read_kind(values, options.kind), isinstance(bounds, str) and bounds == "auto"
        limits = valid_range(values.attrs) if is_auto else _as_bounds(bounds)
        if type(found) is Numbers:
            return cls(found if options.sigma is None else Measured(), outliers, limits, is_auto)
        if options.sigma is not None:
            raise ValueError(
                f"{option('sigma')} is for plain numbers. For a {found.name}, pass {option('weights')}."
            )
        has_bounds = not is_auto and limits != NO_BOUNDS
        if has_bounds or (outliers == "drop" and isinstance(found, Classes)):
            given = option("bounds") if has_bounds else option("outliers", "drop")
            raise ValueError(
                f"{given} has no meaning for a {found.name}. Leave it out, or pass {option('kind', 'number')}."
            )
        return cls(found, "keep" if isinstance(found, Classes) else outliers)

    @property
    def is_given(self) -> bool:
        """Whether the user stated the bounds."""
        return not self.is_auto and self.bounds != NO_BOUNDS

    def bounds_of(self, y: np.ndarray) -> Bounds:
        """Return the bounds of a slice, or a series, that has these values."""
        if not (self.is_auto and len(y)):
            return self.bounds
        low, high = self.bounds if self.bounds[0] <= y.min() and y.max() <= self.bounds[1] else NO_BOUNDS
        piles = find_piles(y)
        return max(low, piles[0]), min(high, piles[1])

    def require_within(self, values: np.ndarray, label: str) -> None:
        """Raise if a value lies outside bounds that were given, in the values' own precision."""
        if not self.is_given:
            return
        with np.errstate(over="ignore"):
            low, high = np.array(self.bounds).astype(values.dtype)
        if len(outside := values[(values < low) | (values > high)]):
            span = " to ".join(dict.fromkeys(f"{end:.7g}" for end in (outside.min(), outside.max())))
            raise ValueError(
                f"{len(outside):,} value(s) of {label} lie outside the bounds, {describe_bounds(self.bounds)}: {span}. "
                f"Widen {option('bounds')}, correct them, or if they mark gaps pass {option('missing_value')}."
            )

    def describe(self) -> dict[str, Any]:
        """Return what `restore` takes, in plain types."""
        return vars(self) | {"kind": ModelSaver().describe(self.kind)}

    @classmethod
    def restore(cls, kind: dict[str, Any], **others: Any) -> Self:
        return cls(ModelLoader({"domains": []}).restore(Numbers, kind), **others)


def describe_bounds(bounds: Bounds) -> str:
    low, high = bounds
    if low == -np.inf:
        return f"at most {high:.6g}"
    return f"at least {low:.6g}" if high == np.inf else f"{low:.6g} to {high:.6g}"


def _as_bounds(bounds: Any) -> Bounds:
    if bounds is None:
        return NO_BOUNDS
    ends = list(bounds) if isinstance(bounds, tuple | list) or np.ndim(bounds) == 1 else []
    if len(ends) != 2 or not all(end is None or isinstance(end, Real) for end in ends):
        raise ValueError(
            f"{option('bounds')} must be 'auto', None, or the least and the greatest value, as in (0, None), "
            f"not {bounds!r}."
        )
    low, high = (float(usual if end is None else end) for end, usual in zip(ends, NO_BOUNDS, strict=True))
    if not low < high:
        raise ValueError(
            f"The first of {option('bounds')} must be less than the second, not {low:g} and {high:g}."
        )
    return low, high
