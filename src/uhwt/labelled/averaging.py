"""Where area means are taken: some cells, and the area that counts of each in each region."""

from collections.abc import Hashable, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy import sparse

from uhwt.fields.cells import cells_of, describe_folded, stated_areas, warn_of_absent_areas
from uhwt.fields.field import Field
from uhwt.globe.grids import as_box
from uhwt.globe.regions import may_be_degrees
from uhwt.io.regions import REGION, Outline, read_regions
from uhwt.labelled.covariates import read_off
from uhwt.labelled.region_masks import RegionMasks
from uhwt.messages import list_names, option, remedy, warn
from uhwt.overlaps import BoxSet, CellSet
from uhwt.placing.finding import projection_of
from uhwt.results.means import Layout, region_names

_COVERED_SHARE = 0.9  # cells that cover less of a region get a warning
_WHOLE = 1 - 1e-6  # and those that cover so much leave nothing to predict
_N_EVEN_CELLS = 2**13  # the mean of a fitted field hardly changes with more
_BETWEEN = "between the observations"  # the dimension of the places that stand for what has no cell


def in_own_system(outlines: list[Outline], field: Field) -> list[Outline]:
    """Numbers that state no system are degrees. On a projected field, those that cannot be are in its own."""
    bare = [each.shape for each in outlines if each.crs is None]
    if all(map(may_be_degrees, bare)) or (system := projection_of(field.positions, field.values)) is None:
        return outlines

    def as_geometry(shape: Any) -> shapely.Geometry:
        return (
            shape
            if isinstance(shape, shapely.Geometry)
            else shapely.box(*np.take(as_box(shape), [0, 2, 1, 3]))
        )

    return [Outline(as_geometry(shape), crs or system) for shape, crs in outlines]


class Averaging:
    """The regions of a field: its whole extent, outlines, or the masks of a DataArray. It is a `means.AreaCells`.

    A region takes its share of each of the field's cells. If the field is a list of points, what their cells leave of
    the region is predicted, on further cells. Stations leave all of it.
    """

    def __init__(self, field: Field, region: Any) -> None:
        self._field, self._said = field, set[str]()
        self._masks = RegionMasks(field, region) if isinstance(region, xr.DataArray) else None
        self._outlines: CellSet | None = None
        self.labels = self._masks.labels if self._masks else xr.Coordinates()
        if region is not None and self._masks is None:
            outlines, self.labels = read_regions(region)
            self._outlines = field.positions.outlines(in_own_system(outlines, field))
            if not self._outlines.extents.any():
                kind = getattr(outlines[0].shape, "geom_type", "box")
                raise ValueError(f"{option('region')} is a {kind} with no area. Give a polygon.")
        if REGION in self.labels.dims and REGION in {*field.slice_dims, *field.slice_coords}:
            raise ValueError(
                f"The means need the dimension {REGION!r}, which {field.label} uses. Rename that one."
            )
        self._on = self._masks.field if self._masks else field
        self.extent = "the region" if region is not None else "the field's cells"
        self._cover = cache(self._even_cells)
        warn_of_absent_areas(self._on)
        first = self._on.isel(dict.fromkeys(self._on.slice_dims, 0))
        self._shared = None if self._on.positions.moving_sizes else self._lay_out(first)

    def __call__(self, index: Mapping[Hashable, int]) -> Layout:
        one = self._on.isel({dim: at for dim, at in index.items() if dim in self._on.slice_dims})
        cells, shares, between, areas = self._shared or self._lay_out(one)
        fields, blocks, named = [], [], self._field.named_covariates
        weights = self._masks.weights(index, one) if self._masks else None
        if cells is not None:
            counted = sparse.diags_array(cells.areas(stated_areas(one)))
            fields, blocks = [one], [(shares if weights is None else weights) @ counted]
        if len(between):
            listed = one.positions.with_axes([xr.Variable(_BETWEEN, axis) for axis in between.T], (_BETWEEN,))
            covariates = read_off(self._field.isel(index), listed)
            for name, each in covariates.items():
                if each.isnull().any():
                    share = float((areas @ each.isnull().values).sum() / areas.sum())
                    self._say(
                        f"The covariate {name!r} does not cover {100 * share:.2g}% of the area that is predicted, and "
                        "a stand-in such as its mean is used there."
                    )
            if named or weights is not None:  # Those are taken from the nearest observed place.
                known = np.flatnonzero(one.flat(one.positions.known))
                nearest = known[one.positions.nearest(one.positions.flat()[known], between)]
                covariates |= {
                    name: xr.Variable(_BETWEEN, one.flat(one.covariates[name])[nearest]) for name in named
                }
                areas = areas if weights is None else weights[:, nearest].multiply(areas.toarray())
            covariates = {name: covariates[name] for name in one.covariates}
            fields, blocks = [*fields, Field.unobserved(listed, covariates)], [*blocks, areas]
        return Layout(fields, sparse.csr_array(sparse.hstack(blocks)))

    def _lay_out(self, one: Field) -> tuple[CellSet | None, Any, np.ndarray, Any]:
        """Return the slice's cells and their shares in each region, and then further places and their areas in each."""
        cells, regions, shares = cells_of(one), self._outlines, None
        if (
            cells is not None
            and set(one.positions.axis_names) & set(one.stated or ())
            and "area" not in (one.stated or ())
            and cells.folded.any()
        ):
            self._say(
                f"{describe_folded(one, cells, one.label)} Their areas may be wrong. Correct the corners."
            )
        if cells is None:
            regions = regions or self._whole
            missing = np.ones(regions.size, bool)
            self._check_units(regions)
            self.extent = self.extent if self._outlines or self._masks else "the box round the stations"
        elif regions is None:
            if not self._masks:
                self._check_extent(cells)
            return cells, sparse.csr_array(np.ones((1, cells.size))), np.empty((0, 2)), None
        else:
            shares = cells.shares_in(regions)
            with np.errstate(invalid="ignore"):
                covered = shares @ (cells.extents / cells.copies) / regions.extents
            missing = (covered < _WHOLE) & cells.is_inferred
            if not cells.is_inferred:
                self._check_coverage(covered)
        nothing = np.empty((0, 2)), np.empty(0)
        parts = [
            self._remainder(regions, number, cells)
            if missing[number] and regions.extents[number]
            else nothing
            for number in range(regions.size)
        ]
        between, areas = (np.concatenate(each) for each in zip(*parts, strict=True))
        starts = np.cumsum([0, *(len(each) for each, _ in parts)])
        if len(between) and (named := self._field.named_covariates):
            self._say(
                f"Between the observations, {list_names(named)} is taken from the nearest one, and the error "
                "of that is not in the bounds."
                + remedy(" To use its true values, give it as a DataArray on a grid of its own.")
            )
        return (
            cells,
            shares,
            between,
            sparse.csr_array((areas, np.arange(len(areas)), starts), (regions.size, len(areas))),
        )

    @cached_property
    def _whole(self) -> CellSet:
        return self._on.positions.outlines(None)

    def _remainder(
        self, regions: CellSet, number: int, cells: CellSet | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres of cells that stand for what `cells` leave of a region, and their areas in it."""
        if cells is not None and cells.absent is not None:
            centres, boxes = cells.absent(regions.only(number).bounds)
            areas = regions.only(number).overlaps(CellSet.of(boxes)).toarray()[0]
        else:
            centres, even, areas = self._cover(regions, number)
            if cells is not None:
                covered = np.broadcast_to(1 / cells.copies, cells.size) @ even.shares_in(cells)
                areas = areas * (1 - covered) * (covered < _WHOLE)
        return centres[areas > 0], areas[areas > 0]

    @staticmethod
    def _even_cells(regions: CellSet, number: int) -> tuple[np.ndarray, CellSet, np.ndarray]:
        bounds = regions.only(number).bounds
        width, height = bounds[2:] - bounds[:2]
        n_rows = int(np.clip(np.sqrt(_N_EVEN_CELLS * height / width) + 1e-6, 2, _N_EVEN_CELLS / 2))
        columns, rows = (np.linspace(0, 1, count + 1) for count in (_N_EVEN_CELLS // n_rows, n_rows))
        boxes = BoxSet.tiling(bounds[None], columns, rows, regions.shapes.curved)
        return boxes.centres, CellSet.of(boxes), regions.only(number).overlaps(CellSet.of(boxes)).toarray()[0]

    def _check_coverage(self, covered: np.ndarray) -> None:
        if not len(partial := np.flatnonzero((covered > 0) & (covered < _COVERED_SHARE))):
            return
        if REGION not in self.labels.dims:
            self._say(
                f"The field's cells cover {covered[0]:.0%} of {option('region')}. The mean is over that part."
            )
        else:
            names = region_names(self.labels)[partial].tolist()
            self._say(
                f"The field's cells cover less than {_COVERED_SHARE:.0%} of {len(names)} region(s): "
                f"{list_names(names, most=6)}. Their means are over the parts that are covered."
            )

    def _check_units(self, regions: CellSet) -> None:
        """Where positions are lengths, a region in other units would give a mean far from every station."""
        positions = self._on.positions
        if (positions.is_mapped or not positions.is_on_globe) and not self._whole.shares_in(regions).sum():
            self._say(
                f"{option('region')} lies wholly outside the stations' extent, {positions.describe_axes()[1]}. "
                "Check its units and its reference system."
            )

    def _check_extent(self, cells: CellSet) -> None:
        """Say so if a list of points has holes, which may be gaps as well as land."""
        if not cells.is_inferred or self._field.positions.mask or self._field.positions.mask_dims:
            return
        extent = BoxSet(cells.bounds[None], cells.shapes.curved).areas[0]
        share = (cells.extents / cells.copies).sum() / extent
        if share < _COVERED_SHARE:
            self._say(
                f"The points of {self._field.label} are taken for cells, which cover {share:.0%} of their extent. "
                f"The mean is over those cells alone. To include what lies between them, give {option('region')}."
            )

    def _say(self, message: str) -> None:
        """Warn once of each matter, though slices that move may differ in its figures."""
        if (matter := "".join(filter(str.isalpha, message))[:40]) not in self._said:
            self._said.add(matter)
            warn(message)
