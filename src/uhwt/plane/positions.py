"""Where on a plane the values of a labelled object lie."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import shapely
import xarray as xr
from scipy.spatial import KDTree

from uhwt.domains.base import Domain
from uhwt.domains.geography import Region
from uhwt.domains.plane import Plane
from uhwt.estimators.block_folds import PlanarBlockKFold
from uhwt.fields.positions import NamedPositions, Places
from uhwt.globe.cells import find_cells
from uhwt.globe.grids import as_box
from uhwt.globe.moving import slice_dimensions, with_lent_positions, without_repeats
from uhwt.globe.placeholders import without_fill_values
from uhwt.globe.positions import horizontal_dims, read_axes, sample
from uhwt.io.cf.units import metres_in, units_of
from uhwt.io.regions import Outline
from uhwt.messages import needs_globe, option, warn
from uhwt.overlaps import CellSet, PolygonSet
from uhwt.overlaps.shapes import polygons_in

if TYPE_CHECKING:
    from uhwt.domains.masked import MaskedPlane

# These are shares of the extent. Stations along one line still have an area, and a position may have been rounded.
_LEAST_SIDE, _SAME_SITE = 1e-6, 1e-3


@dataclass(frozen=True)
class XY(NamedPositions):
    """Two lengths in one unit, NaN where unknown, and where they were found. They lie as those of `LonLat` do."""

    x: xr.Variable
    y: xr.Variable
    dims: tuple[Hashable, ...]
    x_name: Hashable
    y_name: Hashable
    centre: tuple[float, float]  # of the `Plane`, which a fit's slices, masks and targets share
    width: float
    units: str = ""
    mapping_name: Hashable | None = None
    surfaces: xr.Variable | None = None

    @property
    def axes(self) -> tuple[xr.Variable, xr.Variable]:
        return self.x, self.y

    @property
    def plane(self) -> Plane:
        return Plane(self.centre, self.width)

    @property
    def domain(self) -> Domain:
        return self.mask or self.plane

    @property
    def names(self) -> list[Hashable]:
        return [name for name in (self.x_name, self.y_name, self.mapping_name) if name is not None]

    @property
    def length_unit(self) -> str:
        return self.units

    @property
    def per_km(self) -> float:
        """A kilometre in the axes' unit. If they state none, distances are given in theirs."""
        return 1000 / (metres_in(self.units) or 1000)

    @property
    def extent(self) -> Region:
        x, y = (axis.values[np.isfinite(axis.values)] for axis in self.axes)
        if not (x.size and y.size):
            raise ValueError("This slice has no valid position, and so no extent. Select another.")
        return Region(x.min(), x.max(), y.min(), y.max())

    def lengths(self, chords: Any) -> Any:
        return chords * self.width

    def with_axes(self, axes: Sequence[xr.Variable], dims: tuple[Hashable, ...]) -> Self:
        return replace(self, x=axes[0], y=axes[1], dims=dims)

    def about(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("x", "y", "surfaces")}

    def places(self) -> Places:
        return Places(self.flat())

    def as_vectors(self, x: Any, y: Any) -> np.ndarray:
        return self.plane.as_vectors(x, y)

    def of_vectors(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.plane.of_vectors(vectors)

    def surface(self, vertices: np.ndarray, faces: np.ndarray) -> "MaskedPlane":
        from uhwt.domains.masked import MaskedPlane  # pyvista takes a second to import

        return MaskedPlane(vertices, faces, self.plane)

    def block_folds(self, n_splits: int, block_km: float, random_state: Any) -> PlanarBlockKFold:
        return PlanarBlockKFold(n_splits, block_km, random_state, self.per_km)

    def nearest(self, places: np.ndarray, X: np.ndarray, within_km: float = np.inf) -> np.ndarray:
        reach = within_km * self.per_km + 1e-9 * self.width  # a place at just that distance counts
        return KDTree(places).query(X[:, :2], distance_upper_bound=reach)[1]

    def cells(self, coords: Mapping, stated: Mapping[str, xr.Variable]) -> CellSet | None:
        return find_cells(self, coords, stated)

    def outlines(self, regions: Sequence[Outline] | None) -> CellSet:
        if regions is None:
            (west, east, south, north), least = self.extent, _LEAST_SIDE * self.width
            regions = [Outline((west, max(east, west + least), south, max(north, south + least)))]
        for crs in {each.crs for each in regions} - {None}:
            take_as_own(crs, "the region")
        polygons = [valid_polygons(each.shape) for each in regions]
        owner = np.repeat(np.arange(len(polygons)), [len(each) for each in polygons])
        return CellSet(PolygonSet.of_outlines(np.concatenate(polygons), False), len(polygons), owner)

    def describe_axes(self) -> tuple[str, str]:
        box, units = self.extent, f" {self.units}".rstrip()
        extent = f"x {box.west:.7g} to {box.east:.7g}{units}, y {box.south:.7g} to {box.north:.7g}{units}"
        return f"x {self.x_name!r}, y {self.y_name!r}, on a plane", extent


def take_as_own(crs: Any, label: str) -> None:
    """Let coordinates in some system stand for those of a plane that has none. Degrees cannot."""
    if crs.is_geographic:
        raise needs_globe(f"Placing {label}, which is in degrees,")
    if not crs.is_engineering:
        warn(
            f"The field has no reference system, and is taken to be in that of {label}, {crs.name!r}. "
            f"To say so, or to have it converted, fit it with {option('crs')}."
        )


def valid_polygons(shape: Any) -> np.ndarray:
    if not isinstance(shape, shapely.Geometry):
        box = as_box(shape)
        return np.array([shapely.box(box.west, box.south, box.east, box.north)])
    polygons = polygons_in(shape)
    if not len(polygons) or shapely.is_valid(shapely.multipolygons(polygons)):
        return polygons
    return polygons_in(shapely.union_all(shapely.make_valid(polygons)))


def read_plane(
    dataset: xr.Dataset,
    field: Hashable | None,
    names: tuple[Hashable, Hashable],
    mapping_name: Hashable | None = None,
    chunks: Any = None,
    as_given: bool = False,
    slice_dims: Collection[Hashable] | None = None,
    like: XY | None = None,
) -> XY:
    """Do as `find_positions`, with two named axes. Those that are `like` others get their plane and their unit."""
    x, y = (xr.Variable(axis.dims, axis.data) for axis in read_axes(dataset, names, chunks, as_given))
    own = [units_of(dataset.variables[name].attrs) for name in names]
    units = like.units if like else own[0] or own[1]
    x, y = (in_units(axis, given, units) for axis, given in zip((x, y), own, strict=True))
    x, y = (axis.where(np.isfinite(axis)) for axis in (x, y))
    x, y = (x, y) if as_given else without_fill_values(x, y)
    plane = like.plane if like else Plane.around(sample(x).values, sample(y).values)
    moving: list[Hashable] = []
    if not as_given:
        among = dataset.dims if slice_dims is None else slice_dims
        if moving := slice_dimensions(dataset, x, y, among, plane.as_vectors):
            lent = with_lent_positions(x, y, moving, plane.as_vectors, _SAME_SITE * plane.unit)
            x, y = without_repeats(*lent, moving)
    dims, (a, b, _) = horizontal_dims(dataset, field, x, y, moving), plane.origin.tolist()
    return XY(x, y, dims, *names, (a, b), plane.unit, units, mapping_name)


def in_units(axis: Any, given: str, wanted: str) -> Any:
    """Convert between two lengths. An axis that states none is taken to be in the other."""
    own, other = metres_in(given), metres_in(wanted)
    return axis * (own / other) if own and other and own != other else axis
