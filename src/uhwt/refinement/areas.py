"""The part of the sphere or of a plane that a mesh is to cover, and a flat chart in which shapely can work on it."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import shapely
from scipy.spatial import KDTree

from uhwt.overlaps.shapes import polygons_in

_LONGEST_ARC = 0.01  # radians: a geodesic is followed in a chart by chords of at most this
_CANDIDATES = 4000  # for the chart's pole, about 3° apart
_BAND = 1.2  # within a band of a chart, its scale varies by at most this factor
_UNSEEN = 0.05  # of an offset: leaving out smaller details makes it many times quicker
_ROUNDING = 1e-11  # of the largest coordinate in a chart: ends this near are one, as on the two sides of 180°


class Area(NamedTuple):
    """What `contains` holds. Its border is among some straight or geodesic segments, of the shape (n, 2, 3)."""

    segments: np.ndarray
    is_open: np.ndarray  # for each segment: whether it is only the edge of the data, and no coast
    contains: Callable[[np.ndarray], np.ndarray]
    slack: float  # a mesh's border may be this far from it, and still count as exact

    def within(self, other: "Area") -> "Area":
        return Area(
            np.vstack([self.segments, other.segments]),
            np.append(self.is_open, other.is_open),
            lambda points: self.contains(points) & other.contains(points),
            min(self.slack, other.slack),
        )

    def nearest(self, points: np.ndarray, chart: "Chart") -> tuple[np.ndarray, np.ndarray]:
        """Return the segment that is nearest to each point, and about how far that is."""
        flat, tree = chart.flat(points), shapely.STRtree(shapely.linestrings(chart.flat(self.segments)))
        (_, found), distance = tree.query_nearest(
            shapely.points(flat), return_distance=True, all_matches=False
        )
        return found, distance / chart.scale(flat)


class Chart:
    """The plane as it is, about some `origin`."""

    curved = False

    def __init__(self, origin: np.ndarray) -> None:
        self._origin = origin

    def flat(self, points: np.ndarray) -> np.ndarray:
        return (points - self._origin)[..., :2]

    def in_space(self, flat: np.ndarray) -> np.ndarray:
        return np.column_stack([flat, np.zeros(len(flat))]) + self._origin

    def scale(self, flat: np.ndarray) -> np.ndarray:
        """Return the length in the chart of a unit in space."""
        return np.ones(len(flat))

    def offset(self, shape: shapely.Geometry, *distances: float) -> shapely.Geometry:
        """Move the border outward by each distance in turn. Corners down to a right angle stay sharp."""
        shape = shapely.simplify(shape, _UNSEEN * np.abs(distances).min())
        for distance in distances:
            shape = shapely.buffer(shape, distance, join_style="mitre", mitre_limit=1.5)
        return shape

    def polygon_of(self, area: Area) -> shapely.Geometry:
        """Cut the chart along the segments, and join the pieces that lie inside."""
        ends = self.flat(self._followed(area.segments))
        grid = 2.0 ** np.frexp(_ROUNDING * np.abs(ends).max())[1]
        lines = shapely.node(shapely.multilinestrings(shapely.linestrings(grid * np.round(ends / grid))))
        pieces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
        inside = self.in_space(shapely.get_coordinates(shapely.point_on_surface(pieces)))
        return shapely.union_all(pieces[area.contains(inside)] if len(pieces) else [])

    def _followed(self, segments: np.ndarray) -> np.ndarray:
        return segments


class Stereographic(Chart):
    """The unit sphere, seen from the pole opposite the `origin`. Angles and circles keep their shapes."""

    curved = True

    def __init__(self, origin: np.ndarray) -> None:
        first = np.cross(np.eye(3)[np.abs(origin).argmin()], origin)
        first /= np.linalg.norm(first)
        self._axes = np.array([first, np.cross(origin, first), origin])

    @classmethod
    def around(cls, area: Area) -> Self | None:
        """Put the pole as far outside the area as it can be. Return None if the area is the whole sphere."""
        if not len(area.segments):
            return None
        start, end = area.segments[:: 1 + len(area.segments) // _CANDIDATES].transpose(1, 0, 2)
        aside, corners = np.cross(start, end - start) / 4, area.segments[:, 0]
        beside = [(start + end) / 2 + sign * aside for sign in (-1, 1)]  # finds an island, however small
        poles = np.vstack(
            [np.random.default_rng(0).normal(size=(_CANDIDATES, 3)), -corners.mean(axis=0) + 1e-12, *beside]
        )
        poles /= np.linalg.norm(poles, axis=1, keepdims=True)
        if not len(poles := poles[~area.contains(poles)]):
            return None
        some = corners[:: 1 + len(corners) // _CANDIDATES]
        return cls(-poles[KDTree(some).query(poles)[0].argmax()])

    def flat(self, points: np.ndarray) -> np.ndarray:
        turned = points @ self._axes.T
        return 2 * turned[..., :2] / (1 + turned[..., 2:]).clip(1e-30)

    def in_space(self, flat: np.ndarray) -> np.ndarray:
        scale = self.scale(flat)
        return np.column_stack([flat, 2 - scale]) / scale[:, None] @ self._axes

    def scale(self, flat: np.ndarray) -> np.ndarray:
        return 1 + (flat**2).sum(axis=1) / 4

    def offset(self, shape: shapely.Geometry, *distances: float) -> shapely.Geometry:
        """The scale grows outward, so each band of the chart has its own."""
        if shape.is_empty:
            return shape
        most = self.scale(shapely.get_coordinates(shape)).max()
        ends = np.geomspace(1, most, 2 + int(np.log(most) / np.log(_BAND)))
        angles, reach, parts = 2 * np.arccos(ends**-0.5), np.abs(distances).sum(), []
        for inner, outer, scale in zip(
            angles, [*angles[1:-1], np.pi], np.sqrt(ends[1:] * ends[:-1]), strict=False
        ):
            part = super().offset(_between(shape, inner - reach, outer + reach), *scale * np.array(distances))
            parts.append(shapely.segmentize(_between(part, inner * (1 - 1e-6), outer), scale * _LONGEST_ARC))
        return shapely.union_all(parts)

    def _followed(self, segments: np.ndarray) -> np.ndarray:
        counts = 1 + (np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) / _LONGEST_ARC).astype(int)
        own = np.arange(len(segments)).repeat(counts)
        steps = np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
        shares = ((steps[:, None] + [0, 1]) / counts[own, None])[..., None]
        chords = (1 - shares) * segments[own, :1] + shares * segments[own, 1:]
        return chords / np.linalg.norm(chords, axis=2, keepdims=True)


def _between(shape: shapely.Geometry, inner: float, outer: float) -> shapely.Geometry:
    """Return the part that lies between two angles from the chart's origin."""
    centre = shapely.Point(0, 0)
    shape = shape.intersection(centre.buffer(2 * np.tan(outer / 2))) if outer < np.pi else shape
    shape = shape.difference(centre.buffer(2 * np.tan(inner / 2))) if inner > 0 else shape
    return shapely.MultiPolygon(list(polygons_in(shape)))


def chart_of(area: Area, curved: bool) -> Chart | None:
    """Return None for the whole sphere."""
    return Stereographic.around(area) if curved else Chart(area.segments[0, 0])


def segments_of(polygons: np.ndarray) -> np.ndarray:
    """Return the sides of some polygons, in the shape (n, 2, 2)."""
    corners, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    return np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]
