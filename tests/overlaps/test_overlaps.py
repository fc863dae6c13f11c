"""The engine: its laws on random cells, and its areas against pyproj's and shapely's."""

import numpy as np
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull, Delaunay

from uhwt.domains.geography import lon_lat
from uhwt.overlaps import BoxSet, CellSet, PolygonSet

UNIT_SPHERE = pyproj.Geod(a=1, b=1)


def triangles(rng, count, *more):
    """Triangles that tile the sphere, with corners in either order."""
    points = np.vstack([rng.normal(size=(count, 3)), *more])
    faces = ConvexHull(points := points / np.linalg.norm(points, axis=1, keepdims=True)).simplices
    return [axis[faces] for axis in lon_lat(points)]


def cells(x, y, curved=True):
    return CellSet.of(PolygonSet.of_corners(np.array(x, float), np.array(y, float), curved))


def uneven_grid(rng):
    x = rng.uniform(-360, 360) + np.r_[0, np.sort(rng.uniform(0, 360, 12)), 360]
    y = np.r_[-90, np.sort(rng.uniform(-90, 90, 9)), 90]
    sides = np.broadcast_arrays(x[:-1], y[:-1, None], x[1:], y[1:, None])
    return CellSet.of(BoxSet(np.stack(sides, axis=-1).reshape(-1, 4), True))


@pytest.mark.parametrize("seed", range(8))
def test_the_overlaps_of_a_cell_add_up_to_its_area(seed):
    rng = np.random.default_rng(seed)
    tilings = [
        uneven_grid(rng),
        uneven_grid(rng),
        cells(*triangles(rng, 30)),
        cells(
            *triangles(rng, 200, [[0, 0, 1], [0.01, 0, -1], [-0.01, 0, -1]])
        ),  # a corner and a side on the poles
        cells(*triangles(rng, 0, np.eye(3), -np.eye(3))),
    ]
    for first in tilings:
        assert first.areas().sum() == pytest.approx(4 * np.pi, rel=1e-13)
        assert not first.folded.any()
        for second in tilings:
            shared = first.overlaps(second)
            assert_allclose(shared.sum(axis=1), first.areas(), rtol=1e-10)
            assert_allclose(shared.sum(axis=0), second.areas(), rtol=1e-10)
            assert first is not second or shared.nnz == first.size


def test_areas_are_those_of_geodesic_polygons():
    x, y = triangles(np.random.default_rng(0), 40)
    expected = [UNIT_SPHERE.polygon_area_perimeter(*each)[0] for each in zip(x, y, strict=True)]
    assert_allclose(cells(x, y).shapes.signed_areas, expected, rtol=1e-10)


@pytest.mark.parametrize("centre", [(180, 0), (0, 90), (33, -89.99), (-179, 60)])
@pytest.mark.parametrize("size", [0.5, 1e-4])
def test_concave_polygons_share_what_they_do_in_the_gnomonic_plane(centre, size):
    """That projection makes great circles straight, so shapely can intersect them there."""
    rng, plane = np.random.default_rng(1), pyproj.Proj(proj="gnom", R=1, lon_0=centre[0], lat_0=centre[1])
    angles = np.linspace(0, 2 * np.pi, 9, endpoint=False)
    stars = size * (rng.uniform(0.2, 1, (2, 9)) * np.exp(1j * angles) + rng.uniform(-0.3, 0.3, (2, 1)))
    common = shapely.intersection(*shapely.polygons(np.stack([stars.real, stars.imag], axis=-1)))
    rings = [plane(*part.exterior.xy, inverse=True) for part in shapely.get_parts(common)]
    expected = sum(abs(UNIT_SPHERE.polygon_area_perimeter(*ring)[0]) for ring in rings)
    both = cells(*plane(stars.real, stars.imag, inverse=True))
    assert both.overlaps(both)[0, 1] == pytest.approx(expected, rel=1e-7)


def test_on_a_plane_it_agrees_with_shapely_far_from_the_origin():
    points = np.random.default_rng(0).uniform(0, 100, (60, 2)) + np.array([4e5, 57e5])
    corners = points[Delaunay(points).simplices]
    ring = shapely.Point(points.mean(axis=0)).buffer(40).difference(shapely.Point(points[0]).buffer(9))
    outline = PolygonSet.of_outlines(shapely.get_parts(ring), False)
    found = cells(corners[..., 0], corners[..., 1], False).overlaps(CellSet.of(outline)).sum(axis=1)
    assert_allclose(found, shapely.area(shapely.intersection(shapely.polygons(corners), ring)), atol=1e-7)


def test_the_level_sides_of_boxes_are_parallels_and_those_of_triangles_are_not():
    box = cells([[170, -150, -150, 170]], [[30, 30, 60, 60]])
    assert box.areas()[0] == pytest.approx(np.radians(40) * (np.sin(np.radians(60)) - 0.5), rel=1e-13)
    cap = [0, 120, 240], [80, 80, 80]
    assert cells([cap[0]], [cap[1]]).areas()[0] == pytest.approx(UNIT_SPHERE.polygon_area_perimeter(*cap)[0])


def test_folded_cells_are_told_from_those_that_are_only_listed_clockwise():
    x = [[0, 1, 1, 0], [1, 2, 2, 1], [2, 3, 3, 2], [3, 3, 4, 4], [5, 6, 5, 6], [0.2, 0.2, 0.8, 0.8]]
    y = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 1, 1], [0, 1, 1, 0], [0, 0, 1, 1.2], [0, 1, 1, 0]]
    assert np.flatnonzero(cells(x, y).folded).tolist() == [4, 5]
