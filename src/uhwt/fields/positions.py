"""Where a field's values lie. Each kind of position is one subclass, which owns its grids, its cells and its saving."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.domains.box import Box
from uhwt.names import Portable

if TYPE_CHECKING:
    from uhwt.domains.masked import Masked
    from uhwt.io.regions import Outline
    from uhwt.overlaps import CellSet

CORNER = "corner of a cell"  # the last dimension of stated bounds


class Places(NamedTuple):
    """The distinct places among some positions.

    A grid repeats a place in a cyclic column or along a pole, and a mesh along a seam. That is one observation, which
    must not count twice or be both fitted and held out. Stations at one place are separate observations, and stay so.
    """

    position: np.ndarray
    place_of: np.ndarray | None = None  # each position's row there; None if no place is repeated

    def average(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each place's weighted mean over its copies; NaN if none has a value and a weight."""
        counted = (weights > 0) & ~np.isnan(values)
        if self.place_of is None:
            return np.where(counted, values, np.nan)
        place, values, weights = self.place_of[counted], values[counted], weights[counted]
        # Averaging differences from one of the copies returns equal copies bit for bit.
        means = np.full(len(self.position), np.nan)
        means[place] = values
        totals = np.bincount(place, weights, len(means))
        shifts = np.bincount(place, weights * (values - means[place]), len(means))
        return means + shifts / np.where(totals > 0, totals, 1)


class Positions(Portable, ABC):
    """What a fit needs to know of positions.

    `dims` are the dimensions of one slice. Positions that differ from slice to slice lie along others too.
    """

    dims: tuple[Hashable, ...]
    is_on_globe: ClassVar[bool] = False  # if so, its domain is the unit sphere or a part of it

    @property
    @abstractmethod
    def axes(self) -> Sequence[xr.Variable]:
        """The leading columns of the estimator's ``X``, each along some of the dimensions; NaN where unknown."""

    @property
    def domain(self) -> Domain:
        """The space that the positions lie in."""
        return Box()

    @property
    def mask(self) -> "Masked | None":
        """The domain, if it is a part of the globe or of a plane, outside which nothing is predicted."""
        return None

    @property
    def mask_dims(self) -> tuple[Hashable, ...]:
        """The dimensions, such as depth, along which slices have different masks. Select along them first."""
        return ()

    @property
    def names(self) -> list[Hashable]:
        """The variables that the positions were read from: one for each axis, and then any grid mapping."""
        return []

    @property
    def axis_names(self) -> Sequence[str]:
        """What messages call the axes."""
        return "xyz"[: len(self.axes)]

    @property
    def length_unit(self) -> str:
        """The unit of `lengths`, if it is known."""
        return ""

    def lengths(self, chords: Any) -> Any:
        """Turn straight distances between located points into those that users measure."""
        return chords

    @abstractmethod
    def places(self) -> Places:
        """Find the distinct places of positions that do not move."""

    def isel(self, indexers: Mapping[Any, Any]) -> Self:
        """Return the positions of some slices."""
        return self

    @property
    def moving_sizes(self) -> dict[Hashable, int]:
        """The dimensions, such as a moving nest's time, along which each slice has positions of its own."""
        return {dim: size for axis in self.axes for dim, size in axis.sizes.items() if dim not in self.dims}

    @staticmethod
    def standardise(X: np.ndarray) -> np.ndarray:
        """Write each position in one way only, where there are several."""
        return X

    def describe(self) -> dict[str, str]:
        """Return some rows for the summary."""
        return {}

    def describe_count(self, n_used: int, n_slices: int) -> str:
        return f"{n_used:,} used"

    @property
    def sizes(self) -> dict[Hashable, int]:
        sizes = {dim: size for axis in self.axes for dim, size in axis.sizes.items()}
        return {dim: sizes[dim] for dim in self.dims}

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def known(self) -> xr.Variable:
        """True where a value can take part in a fit."""
        return reduce(xr.Variable.__and__, (axis.notnull() for axis in self.axes))

    def flat(self) -> np.ndarray:
        """Return a row for each position, in the order of `dims`."""
        return np.column_stack([axis.set_dims(self.sizes).values.ravel() for axis in self.axes])


@dataclass(frozen=True)
class ListedPositions(Positions):
    """A row of coordinates for each position, along one dimension."""

    dims: tuple[Hashable]
    position: np.ndarray

    @property
    def axes(self) -> list[xr.Variable]:
        return [xr.Variable(self.dims, axis) for axis in self.position.T]

    def places(self) -> Places:
        return Places(self.position)


class NamedPositions(Positions):
    """Positions that are coordinates of an xarray object. `labelled` needs no more of them than this.

    A subclass is a frozen dataclass. It is saved as its `axes`, and the keywords that `about` gives.
    """

    mapping_name: Hashable | None = None  # the variable that holds a grid mapping
    surfaces: xr.Variable | None = None  # a `Masked`, or one or None for each level of a mask
    conversion: str = ""  # what was done to the variables to get the axes, in words
    angle_units: str | None = None  # the user's own word on them

    @abstractmethod
    def with_axes(self, axes: Sequence[xr.Variable], dims: tuple[Hashable, ...]) -> Self:
        """Return other positions of this kind, with the same names."""

    @abstractmethod
    def about(self) -> dict[str, Any]:
        """Return the keywords that the class takes after the axes, as plain values."""

    @abstractmethod
    def as_vectors(self, x: Any, y: Any) -> np.ndarray:
        """Return unit vectors along a new last axis. So the cells and meshes of a plane are found as the globe's."""

    @abstractmethod
    def of_vectors(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo `as_vectors`."""

    @abstractmethod
    def surface(self, vertices: np.ndarray, faces: np.ndarray) -> "Masked":
        """Return the domain within some triangles of such vectors."""

    @abstractmethod
    def block_folds(self, n_splits: int, block_km: float, random_state: Any) -> Any:
        """Return a splitter that holds out blocks."""

    @abstractmethod
    def cells(self, coords: Mapping, stated: Mapping[str, xr.Variable]) -> "CellSet | None":
        """Return a cell for each position, given the field's coordinates and `Field.stated`. Stations have none."""

    @abstractmethod
    def outlines(self, regions: "Sequence[Outline] | None") -> "CellSet":
        """Return a cell for each region, or with None one for these positions' extent."""

    @abstractmethod
    def nearest(self, places: np.ndarray, X: np.ndarray, within_km: float = np.inf) -> np.ndarray:
        """Return the number of the place that is nearest to each row, or the count of places if none is so near."""

    @property
    def mask(self) -> "Masked | None":
        return None if self.surfaces is None else self.surfaces.values.item()

    @property
    def mask_dims(self) -> tuple[Hashable, ...]:
        return () if self.surfaces is None else self.surfaces.dims

    @property
    def is_mapped(self) -> bool:
        """Whether the variables that `names` lists are the axes of a map projection or a rotated pole."""
        return "grid mapping" in self.conversion

    @property
    def is_regular(self) -> bool:
        """Whether each axis has a dimension of its own."""
        return all(axis.ndim == 1 for axis in self.axes) and len({axis.dims for axis in self.axes}) > 1

    @property
    def pooled(self) -> Self:
        """The positions of all slices as one set."""
        return self.with_axes(self.axes, (*self.moving_sizes, *self.dims))

    def isel(self, indexers: Mapping[Any, Any]) -> Self:
        chosen: Any = self
        if self.surfaces is not None:
            chosen = replace(chosen, surfaces=self.surfaces.isel(indexers, missing_dims="ignore"))
        if not (moving := self.moving_sizes):
            return chosen
        axes = [axis.isel(indexers, missing_dims="ignore") for axis in self.axes]
        axes = [axis.squeeze([dim for dim in moving if axis.sizes.get(dim) == 1]) for axis in axes]
        return chosen.with_axes(axes, self.dims)

    @abstractmethod
    def describe_axes(self) -> tuple[str, str]:
        """Say what the axes were read from, and what they span."""

    def describe(self) -> dict[str, str]:
        kind = f"{self.size:,} point{'s' * (self.size != 1)}"
        if len(self.dims) > 1:
            shape = " × ".join(map(str, self.sizes.values()))
            kind = f"{'regular' if self.is_regular else 'curvilinear'} grid, {shape}"
        if self.moving_sizes:
            kind += f", moving with {' and '.join(map(str, self.moving_sizes))}"
        if any(axis.isnull().all() for axis in self.axes):  # one time of some drifters
            return {"positions": f"{kind}, all unknown"}
        names, extent = self.describe_axes()
        return {"positions": f"{kind}; {names}", "extent": extent, "mask": self._describe_mask()}

    def _describe_mask(self) -> str:
        if self.mask_dims:
            return f"one for each {' and '.join(map(str, self.mask_dims))}; distances run inside it"
        if (mask := self.mask) is None:
            return ""
        basins = f"{mask.n_pieces:,} separate basin{'s' * (mask.n_pieces > 1)}"
        return f"distances run along {len(mask.triangles()[1]):,} faces, in {basins}"
