"""The area that a field's mesh covers: within the edge of its grid or the box round its stations, and its mask."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import shapely

from uhwt.domains.geography import Region, find_extent, lon_lat, unit_vectors
from uhwt.fields.field import Field
from uhwt.globe.regions import N_PIECES, polygons_in_degrees
from uhwt.io import systems
from uhwt.io.mesh_systems import MeshSystem
from uhwt.io.regions import Outline, read_regions
from uhwt.labelled.averaging import in_own_system
from uhwt.mesh_files.edges import border_of
from uhwt.messages import option
from uhwt.overlaps.shapes import polygons_in
from uhwt.plane.positions import take_as_own, valid_polygons
from uhwt.refinement.areas import Area, Chart, Stereographic, chart_of, segments_of

_NARROWEST = 1e-4  # degrees: the size that one station is taken to cover
# A box is widened until its narrow side is this share of its long one, or a transect would take very many faces.
_THINNEST = 0.05
_MARGIN = 0.01  # of a box round stations, so that its straight or geodesic sides can pass outside them
_SLACK = 0.2  # of a cell: a border that strays no farther leaves the centres inside
# A geometry is followed to this share of its extent on a plane, and on the sphere, where its sides are curves.
_ROUNDING, _NEARLY = 1e-9, 1e-4


def find_area(field: Field, system: MeshSystem, points: np.ndarray, geometry: Any) -> Area | None:
    """Take the `points` of the field's positions, and any mask that is a geometry. Return None for the whole sphere."""
    positions = field.positions
    edge = _edge(field, system, points)
    parts = [] if geometry is None else [_of_geometry(field, system, geometry)]
    if positions.surfaces is not None:
        parts.append(_of_surfaces(field, system))
    if not parts:
        return edge
    if edge is None or len(positions.dims) < 2:  # Stations have no edge that a mask should heed.
        return reduce(Area.within, parts)
    if positions.surfaces is None:
        return parts[0].within(edge)
    return reduce(Area.within, [_opened(parts.pop(), edge, system), *parts])


def _opened(area: Area, edge: Area, system: MeshSystem) -> Area:
    """Mark the sides of a mask's cells that lie on the edge of its grid."""
    if (chart := chart_of(edge, system.curved)) is None:
        return area
    middles = area.segments.mean(axis=1)
    middles /= np.linalg.norm(middles, axis=1, keepdims=True) if system.curved else 1
    return area._replace(is_open=edge.nearest(middles, chart)[1] < area.slack)


def extent_of(field: Field, system: MeshSystem, points: np.ndarray) -> Region:
    """Return the box round the positions: in degrees, or for a flat mesh in its own x and y."""
    if system.curved:
        return find_extent(*field.positions.axes)
    return Region(*(end(axis) for axis in points.T[:2] for end in (np.nanmin, np.nanmax)))


def _edge(field: Field, system: MeshSystem, points: np.ndarray) -> Area | None:
    positions, box = field.positions, extent_of(field, system, points)
    if system.curved and box.is_whole_globe:
        return None
    shape, margins = tuple(positions.pooled.sizes.values()), None
    if len(shape) == 2 and min(shape) > 1 and not positions.moving_sizes:
        if system.curved and positions.is_regular:
            margins = [np.nanmedian(np.diff(np.unique(axis))) / 2 for axis in positions.axes]
        elif not (system.curved and box.encircles) and (
            area := _perimeter(points.reshape(*shape, 3), system.curved)
        ):
            return area
    return _box(box, margins, system.curved)


def _box(box: Region, margins: Any, curved: bool) -> Area:
    parallel = np.cos(np.radians(box.middle[1])).clip(_NARROWEST) if curved else 1.0
    sides = np.array([parallel * box.width, box.height])
    least = _THINNEST * sides.max() if curved else (_THINNEST * sides.max() or 1.0)
    margins = np.full(2, _MARGIN * sides.max()) if margins is None else np.nan_to_num(margins) * [parallel, 1]
    across, up = np.maximum(margins, (max(least, _NARROWEST * curved) - sides) / 2)
    if not curved:
        polygon = shapely.box(box.west - across, box.south - up, box.east + across, box.north + up)
        return _flat([polygon], True)
    sideways, upright = box.padded(across / parallel), box.padded(up)
    polygon = shapely.box(sideways.west, upright.south, sideways.east, upright.north)
    return _in_degrees([polygon], True)._replace(slack=2 * _SLACK * np.radians(min(across or up, up)))


def _perimeter(centres: np.ndarray, curved: bool) -> Area | None:
    """Return the area within a grid's outer edges, which lie half a cell beyond its centres, unless they cross."""

    def beyond(lines: np.ndarray) -> np.ndarray:
        return 1.5 * lines[0] - 0.5 * lines[1]

    sides, steps = [], []
    for turned in (np.rot90(centres, turns) for turns in range(4)):
        side = beyond(turned)
        sides += [beyond(side)[None], side]
        steps.append(np.linalg.norm(turned[0] - turned[1], axis=1).min())
    ring = np.vstack(sides)
    if not (np.isfinite(ring).all() and min(steps) > 0):
        return None
    middle = centres[len(centres) // 2, centres.shape[1] // 2]
    chart = Stereographic(middle) if curved else Chart(middle)
    ring /= np.linalg.norm(ring, axis=1, keepdims=True) if curved else 1
    if not (polygon := shapely.Polygon(chart.flat(ring))).is_valid:
        return None
    segments = np.stack([ring, np.roll(ring, -1, axis=0)], axis=1)
    return Area(segments, np.ones(len(ring), bool), _holding(polygon, chart.flat), _SLACK * min(steps))


def _holding(shape: Any, flat: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    return lambda points: shapely.intersects_xy(shape, flat(points))


def _flat(polygons: Any, is_open: bool) -> Area:
    segments = np.pad(segments_of(polygons), [(0, 0), (0, 0), (0, 1)])
    contains = _holding(shapely.multipolygons(polygons), lambda points: points[:, :2])
    return Area(
        segments, np.full(len(segments), is_open), contains, _ROUNDING * np.ptp(segments, axis=(0, 1)).max()
    )


def _in_degrees(polygons: Any, is_open: bool) -> Area:
    west, south, east, north = shapely.total_bounds(polygons)
    size, whole = max(east - west, north - south), shapely.multipolygons(polygons)
    segments = unit_vectors(*np.moveaxis(segments_of(shapely.segmentize(polygons, size / N_PIECES)), -1, 0))

    def contains(points: np.ndarray) -> np.ndarray:
        lon, lat = lon_lat(points)
        turns = np.arange(west, east, 360)[:, None]
        return shapely.intersects_xy(whole, turns + (lon - west) % 360, lat).any(axis=0)

    slack = _NEARLY * np.ptp(segments, axis=(0, 1)).max()
    return Area(segments, np.full(len(segments), is_open), contains, slack)


def _of_geometry(field: Field, system: MeshSystem, geometry: Any) -> Area:
    try:
        outlines = in_own_system(read_regions(geometry).outlines, field)
        parts = [each for outline in outlines for each in _polygons(outline, field, system)]
    except ValueError as error:
        raise ValueError(str(error).replace(option("region"), option("mask"))) from None
    if not len(polygons := polygons_in(shapely.union_all(parts))):
        raise ValueError(
            f"{option('mask')} has no area where the field is. Give polygons in its coordinates."
        )
    return _in_degrees(polygons, False) if system.curved else _flat(polygons, False)


def _polygons(outline: Outline, field: Field, system: MeshSystem) -> np.ndarray:
    """Return polygons in degrees, or for a flat mesh in its own x and y."""
    if system.curved:
        return polygons_in_degrees(outline)
    if system.crs is None and outline.crs is not None:
        take_as_own(outline.crs, "the mask")
    if system.crs is None or (outline.crs is not None and systems.are_same(outline.crs, system.crs)):
        return valid_polygons(outline.shape)
    # A projection may be of no use far from the field.
    box = find_extent(*field.positions.axes)
    box = box.padded(size := min(max(box.width, box.height) / 2 + _NARROWEST, 10))
    near = [
        shapely.box(box.west + turn, box.south, box.east + turn, box.north) for turn in range(-720, 721, 360)
    ]
    parts = polygons_in(shapely.intersection(polygons_in_degrees(outline)[:, None], near).ravel())
    parts = shapely.transform(
        shapely.segmentize(parts, 4 * size / N_PIECES), lambda at: system.points(*at.T)[:, :2]
    )
    return polygons_in(shapely.make_valid(parts))


def _of_surfaces(field: Field, system: MeshSystem) -> Area:
    """Where levels have masks of their own, the mesh covers all."""
    positions, segments = field.positions, []
    surfaces = [each for each in positions.surfaces.values.flat if each is not None]
    for surface in surfaces:
        vertices, faces = surface.triangles()
        ends = vertices[border_of(faces)].reshape(-1, 3)
        at = (
            lon_lat(ends)
            if positions.is_on_globe
            else (positions.plane.origin + positions.plane.unit * ends).T[:2]
        )
        segments.append(system.points(*at).reshape(-1, 2, 3))

    def contains(points: np.ndarray) -> np.ndarray:
        X = np.column_stack(system.positions(points))
        return np.any([surface.pieces_under(X) >= 0 for surface in surfaces], axis=0)

    border = np.vstack(segments)
    lengths = np.linalg.norm(border[:, 1] - border[:, 0], axis=1)
    slack = _SLACK * lengths[lengths > 0].min(initial=np.inf)
    return Area(border, np.zeros(len(border), bool), contains, slack)
