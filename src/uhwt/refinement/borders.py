"""The border of a mesh: as exact as it can be, or with all that is smaller than some `detail` smoothed away.

Smoothing opens and then closes the shape, in the sense of mathematical morphology, and divides each rough stretch of
its border into equal edges. That can still leave a pinch or a sharp corner. Those are cut out, until none is left.

A border is a list of polygons, each a list of rings in space, which have the inside on their left.
"""

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d

from uhwt.kernels.refinement.polylines import douglas_peucker
from uhwt.overlaps.shapes import polygons_in
from uhwt.refinement.areas import Chart, segments_of

Border = list[list[np.ndarray]]

# A sharper turn is a corner, however short its sides, as those of cells near a pole are.
_CORNER = np.radians(40)
_SPECK = 1e-3  # of the slack: a shorter side is rounding
_BEVEL = 0.3  # of the shorter side, where two parts touch
# The rest are shares of the detail. Edges are a little longer than it, so that those beside them need not be shorter.
SPACING = 1.25
_STRAIGHT = 0.15  # a stretch that strays less from its chord is one edge
_NARROWEST, _THINNEST_LAND = 0.93, 0.25  # a pinch leaves less room than this inside, or outside
_CUT = 0.7  # the radius that is cut out round a pinch
_SHARPEST = np.radians(45)  # a sharper corner could not hold a face whose edges are nearly equal
_MOST_REPAIRS = 100  # each eats into a channel that is too narrow by about two edges
_SAMPLES = 6  # of a rough stretch, for each edge that it will have


def exact(shape: shapely.Geometry, chart: Chart, slack: float, corner: float = _CORNER) -> Border:
    """Follow curves to within `slack`, and keep each turn of more than `corner`. Where two parts touch, bevel both."""
    rings_of = _border_of(shape.difference(_bevels(shape)), chart)
    for halvings in range(30):
        border = [
            [_simplified(ring, slack / 2**halvings, corner) for ring in polygon] for polygon in rings_of
        ]
        if min(len(ring) for polygon in border for ring in polygon) > 2:
            polygons = [shapely.Polygon(flat[0], flat[1:]) for flat in _flat(border, chart)]
            if shapely.MultiPolygon(polygons).is_valid:
                return border
    return rings_of


def _bevels(shape: shapely.Geometry) -> shapely.Geometry:
    """Return a polygon round each corner that several rings share, with a corner on each side that meets there."""
    sides = segments_of(polygons_in(shape))
    corners, own, counts = np.unique(sides.reshape(-1, 2), axis=0, return_inverse=True, return_counts=True)
    bevels = []
    for corner in np.flatnonzero(counts > 2):
        rays = sides[:, ::-1].reshape(-1, 2)[own.ravel() == corner] - corners[corner]
        lengths = np.linalg.norm(rays, axis=1, keepdims=True)
        ends = corners[corner] + _BEVEL * lengths.min() * rays / lengths
        bevels.append(shapely.MultiPoint([corners[corner], *ends]).convex_hull)
    return shapely.union_all(bevels)


def padded(shape: shapely.Geometry, chart: Chart, margin: float) -> Border:
    """Return a simpler border that lies outside the shape."""
    return exact(chart.offset(shape, margin), chart, 0.8 * margin, np.pi)


def smoothed(shape: shapely.Geometry, chart: Chart, detail: float, longest: float = np.inf) -> Border:
    """Return a border whose edges, channels and islands are all as large as the detail. It may be empty."""
    radius, spacing = detail / 2, min(SPACING * detail, np.sqrt(detail * longest))
    border = [
        [_evened(_simplified(ring, _STRAIGHT * detail), 2 * spacing, detail, spacing) for ring in polygon]
        for polygon in _border_of(chart.offset(shape, -radius, 2 * radius, -radius), chart)
    ]
    for _ in range(_MOST_REPAIRS):
        shape = _shape_of(border, chart)
        if not (border := _border_of(shape, chart)):
            break
        rings = [ring for polygon in border for ring in polygon]
        if (are_long := min(_lengths(ring).min() for ring in rings) >= detail) and (
            cuts := _pinches(rings, chart, detail)
        ).is_empty:
            return border
        border = _border_of(shape.difference(cuts), chart) if are_long else border
        border = [[_evened(ring, detail, detail, spacing) for ring in polygon] for polygon in border]
    return _border_of(_shape_of(border, chart), chart)


def _flat(border: Border, chart: Chart) -> Border:
    return [[chart.flat(ring) for ring in polygon] for polygon in border]


def _border_of(shape: shapely.Geometry, chart: Chart) -> Border:
    polygons = map(shapely.geometry.polygon.orient, polygons_in(shape))
    return [
        [chart.in_space(np.array(ring.coords)[:-1]) for ring in shapely.get_rings(each)] for each in polygons
    ]


def _shape_of(border: Border, chart: Chart) -> shapely.Geometry:
    """Rings may cross, or have too few corners."""
    parts = []
    for rings in _flat(border, chart):
        shell, *holes = (
            shapely.make_valid(shapely.Polygon(ring if len(ring) > 2 else None)) for ring in rings
        )
        parts.append(
            shapely.multipolygons(polygons_in(shell)).difference(shapely.union_all(polygons_in(holes)))
        )
    return shapely.union_all(parts)


def _lengths(ring: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.roll(ring, -1, axis=0) - ring, axis=1)


def _simplified(ring: np.ndarray, tolerance: float, corner: float = np.pi) -> np.ndarray:
    if np.count_nonzero(is_side := _lengths(ring) > _SPECK * tolerance) > 2:
        ring = ring[is_side]
    # The point farthest from the middle is a true corner.
    ring = np.roll(ring, -np.linalg.norm(ring - ring.mean(axis=0), axis=1).argmax(), axis=0)
    ahead, lengths = np.roll(ring, -1, axis=0) - ring, _lengths(ring)
    is_kept = (ahead * np.roll(ahead, 1, axis=0)).sum(axis=1) < np.cos(corner) * lengths * np.roll(lengths, 1)
    is_kept = np.append(is_kept & (corner < np.pi), True)
    is_kept[0] = True
    douglas_peucker(np.vstack([ring, ring[:1]]), float(tolerance), is_kept)
    return ring[is_kept[:-1]]


def _evened(ring: np.ndarray, kept: float, detail: float, spacing: float) -> np.ndarray:
    """Keep the edges that are as long as `kept`, and divide each run of the others anew."""
    if (is_kept := _lengths(ring) >= kept).all():
        return ring
    if not is_kept.any():
        return _divided(np.vstack([ring, ring[:1]]), detail, spacing, True)[:-1]
    shift = -1 - is_kept.argmax()  # so that the last edge is kept
    runs = np.split(np.roll(ring, shift, axis=0), 1 + np.flatnonzero(np.roll(is_kept, shift))[:-1])
    return np.vstack([_divided(run, detail, spacing, False) if len(run) > 1 else run for run in runs])


def _divided(line: np.ndarray, detail: float, spacing: float, is_closed: bool) -> np.ndarray:
    """Smooth a line with a Gaussian, and divide it equally. One too short for an edge shrinks to its middle."""
    count = 2 + int(_SAMPLES * _lengths(line)[:-1].sum() / spacing)
    line = _resampled(line, count)
    if is_closed:
        smooth = gaussian_filter1d(line[:-1], _SAMPLES / 3, axis=0, mode="wrap")
        smooth = np.vstack([smooth, smooth[:1]])
    else:  # Reflected through its ends, it keeps them.
        mirrored = np.pad(line, [(2 * _SAMPLES,) * 2, (0, 0)], "reflect", reflect_type="odd")
        smooth = gaussian_filter1d(mirrored, _SAMPLES / 3, axis=0)[2 * _SAMPLES : -2 * _SAMPLES]
    for n_edges in range(round(_lengths(smooth)[:-1].sum() / spacing), 0, -1):
        if _lengths(corners := _resampled(smooth, n_edges))[:-1].mean() >= np.sqrt(detail * spacing) or (
            n_edges == 1 and _lengths(corners)[0] >= detail
        ):
            return corners
    return _resampled(smooth, 2)[1:2]


def _resampled(line: np.ndarray, n_edges: int) -> np.ndarray:
    along = np.append(0, np.cumsum(_lengths(line)[:-1]))
    return np.column_stack(
        [np.interp(np.linspace(0, along[-1], n_edges + 1), along, axis) for axis in line.T]
    )


def _pinches(rings: list[np.ndarray], chart: Chart, detail: float) -> shapely.Geometry:
    """Return discs round the places where a corner is too sharp, or too near another edge."""
    corners, following = chart.flat(np.vstack(rings)), next_corners(rings)
    before, scale = np.argsort(following), chart.scale(corners)
    places = corners @ [1, 1j]
    ahead, behind = places[following] - places, places[before] - places
    angles = np.angle(behind / ahead) % (2 * np.pi)
    edges = shapely.STRtree(shapely.linestrings(np.stack([corners, corners[following]], axis=1)))
    corner, edge = edges.query(shapely.points(corners), "dwithin", _NARROWEST * detail * scale)
    corner, edge = np.array([corner, edge])[:, (edge != corner) & (edge != before[corner])]
    along = ((places[corner] - places[edge]) / ahead[edge]).real.clip(0, 1)
    across = places[edge] + along * ahead[edge] - places[corner]
    is_inside = np.angle(across / ahead[corner]) % (2 * np.pi) < angles[corner]
    is_pinch = is_inside | (np.abs(across) < _THINNEST_LAND * detail * scale[corner])
    # A sharp corner is cut back to where it is an edge wide, but no farther than its sides go.
    arms = np.minimum(np.abs(ahead), np.abs(behind)) / scale
    radii = np.minimum(SPACING * detail / 2 / np.sin(angles / 2).clip(1e-9), arms)[
        is_sharp := angles < _SHARPEST
    ]
    centres = np.append(places[is_sharp], (places[corner] + across / 2)[is_pinch])
    radii = np.append(radii, np.full(is_pinch.sum(), _CUT * detail))
    return _discs(np.column_stack([centres.real, centres.imag]), radii, chart)


def _discs(centres: np.ndarray, radii: np.ndarray, chart: Chart) -> shapely.Geometry:
    return shapely.union_all(
        shapely.buffer(shapely.points(centres), radii * chart.scale(centres), quad_segs=4)
    )


def next_corners(rings: list[np.ndarray]) -> np.ndarray:
    """Return the number of the corner that follows each, with those of all the rings in one row."""
    ends = np.cumsum(sizes := [len(ring) for ring in rings])
    following = np.arange(1, ends[-1] + 1)
    following[ends - 1] = ends - sizes
    return following
