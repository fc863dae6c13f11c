"""Meshes that end at a coast, and whose faces have sizes."""

import warnings

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

import uhwt

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
KM = 6371.0088
AXES = {
    "plane": ({"y": 5e6 + 30.0 * np.arange(30), "x": 4e5 + 30.0 * np.arange(36)}, 30),
    "across 180°": ({"lat": np.arange(30) / 4 + 40, "lon": np.arange(36) / 4 + 176}, 25),
    "globe": ({"lat": np.arange(-87.0, 90, 6), "lon": np.arange(0.0, 360, 10)}, 700),
    "cap": ({"lat": np.arange(89.5, 60, -1), "lon": np.arange(0.0, 360, 10)}, 200),
}


def random_sea(where, seed):
    rng, (axes, cell) = np.random.default_rng(seed), AXES[where]
    noise, values = (gaussian_filter(rng.normal(size=(30, 36)), width, mode="wrap") for width in (1.5, 3))
    field = xr.DataArray(values / values.std(), axes, name="z")
    return field, field.copy(data=noise < np.quantile(noise, 0.7)), cell, rng


def flat(formula, size=40, step=1.0):
    axis = step * (np.arange(size) + 0.5)
    return xr.DataArray(
        formula(axis, axis[:, None]) + np.zeros((size, size)), {"y": axis, "x": axis}, name="z"
    )


def edges_of(mesh):
    """Return the distinct edges, their lengths in km or the plane's unit, and the directed ones of the border."""
    directed = np.stack([mesh.regular_faces, np.roll(mesh.regular_faces, -1, axis=1)], axis=2).reshape(-1, 2)
    assert len(np.unique(directed, axis=0)) == len(directed)  # conforming, and wound one way
    edges, first, counts = np.unique(np.sort(directed), axis=0, return_index=True, return_counts=True)
    chords = np.linalg.norm(np.subtract(*np.asarray(mesh.points)[edges.T]), axis=1)
    lengths = 2 * KM * np.arcsin(chords / 2) if np.ptp(mesh.points[:, 2]) else chords
    return edges, lengths, directed[first[counts == 1]]


def assert_sound(mesh):
    corners, border = np.asarray(mesh.points)[mesh.regular_faces], edges_of(mesh)[2]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert ((np.linalg.det(corners) if np.ptp(corners[..., 2]) else normals[:, 2]) > 0).all()
    assert len(set(border[:, 0])) == len(border)  # No two rings touch.
    assert len(np.unique(mesh.points, axis=0)) == len(np.unique(mesh.regular_faces)) == mesh.n_points


def quality(mesh):
    sides = np.diff(np.asarray(mesh.points)[mesh.regular_faces][:, [0, 1, 2, 0]], axis=1)
    return 12**0.5 * np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / (sides**2).sum(axis=(1, 2))


def outline(mesh):
    return shapely.union_all(shapely.polygons(np.asarray(mesh.points)[mesh.regular_faces][..., :2]))


def in_cells(check, sea, count=9):
    """Return points all over the open cells."""
    y, x = (sea[dim].values for dim in sea.dims)
    y, x = ((axis[:, None] + (axis[1] - axis[0]) * np.linspace(-0.5, 0.5, count)).ravel() for axis in (y, x))
    y, x = (
        each[np.kron(sea.values, np.ones((count, count))) > 0] for each in np.meshgrid(y, x, indexing="ij")
    )
    return KM * check.vectors(x, y) if "lon" in sea.dims else np.column_stack([x, y, 0 * x])


@pytest.mark.parametrize("where", AXES)
@pytest.mark.parametrize("seed", range(3))
def test_a_random_mask_gets_a_sound_mesh_that_keeps_its_sizes(check, where, seed):
    field, sea, cell, rng = random_sea(where, seed)
    least, grading = cell * [0.4, 0.8, 1.3][seed], rng.choice([0.15, 0.25, 0.35])
    mesh = field.uhwt.refine(mask=sea, min_size=least, max_size=4 * least, grading=grading)
    assert_sound(mesh)
    edges, lengths, _ = edges_of(mesh)
    assert 0.9 * least <= lengths.min() < lengths.max() <= 4 * least
    sizes = np.bincount(edges.ravel(), lengths.repeat(2)) / np.bincount(edges.ravel())
    assert np.mean(sizes[edges].max(axis=1) > 1.1 * (sizes[edges].min(axis=1) + grading * lengths)) < 0.005
    assert quality(mesh).mean() > 0.93
    points = np.vstack([mesh.points, mesh.cell_centers().points])
    points = points if where == "plane" else KM * points / np.linalg.norm(points, axis=1, keepdims=True)
    assert KDTree(in_cells(check, sea)).query(points)[0].max() < least
    if where != "plane":
        inland = KDTree(in_cells(check, ~sea)).query(
            KM * check.vectors(sea.lon.values, sea.lat.values[:, None])
        )[0]
        assert (
            mesh.uhwt.evaluate("z", field)[1:-1, 1:-1].notnull().values[inland[1:-1, 1:-1] > 2 * least].all()
        )


@pytest.mark.parametrize("where", AXES)
@pytest.mark.parametrize("goal", [{"tolerance": 0.1}, {"tolerance": 0.1, "grading": 0.3}])
def test_with_no_least_size_the_coast_is_the_masks_own(where, goal):
    field, sea, *_ = random_sea(where, 5)
    mesh = field.uhwt.refine(mask=sea, **goal)
    assert_sound(mesh)
    found = mesh.uhwt.evaluate("z", field)
    assert_array_equal(found.notnull(), sea)
    assert abs(found - field).max() <= 0.1


def test_cells_that_touch_at_a_corner_are_parted():
    field = flat(lambda x, y: x, 4)
    mesh = field.uhwt.refine(mask=(field.x + field.y) % 2 == 0, tolerance=1)
    assert_sound(mesh)
    assert mesh.connectivity()["RegionId"].max() == 7


def test_what_is_smaller_than_the_least_size_goes_and_the_rest_stays():
    rock, island = shapely.Point(8, 8).buffer(0.5), shapely.Point(25, 25).buffer(4)
    creek, spike = shapely.box(35, 10, 39, 10.6), shapely.Polygon([(20, 35), (20.5, 39.9), (21, 35)])
    sea = shapely.union_all([shapely.box(2, 2, 35, 35), creek, spike]) - rock - island
    mesh = flat(lambda x, y: x).uhwt.refine(mask=sea, min_size=2, max_size=6)
    shape = outline(mesh)
    assert len(shape.interiors) == 1
    assert shapely.Polygon(shape.interiors[0]).hausdorff_distance(island) < 1
    assert shapely.Polygon(shape.exterior).hausdorff_distance(shapely.box(2, 2, 35, 35)) < 0.5
    assert mesh.cell_quality("min_angle")["min_angle"].min() > 25


def test_a_sharp_corner_is_cut_back_or_else_reported():
    field, wedge = flat(lambda x, y: x), shapely.Polygon([(1, 20), (39, 16), (39, 24)])
    assert (
        field.uhwt.refine(mask=wedge, min_size=1, max_size=4).cell_quality("min_angle")["min_angle"].min()
        > 25
    )
    with pytest.warns(UserWarning, match=r"min_angle=20 was not kept.*12°"):
        assert field.uhwt.refine(mask=wedge, max_size=4).area == pytest.approx(wedge.area)


@pytest.mark.parametrize(
    "polygon",
    [
        shapely.box(150, -30, 220, 20) - shapely.box(170, -10, 190, 5),
        shapely.MultiPolygon([shapely.box(150, -30, 180, 20), shapely.box(-180, -30, -140, 20)]),
        shapely.box(-180, -90, 180, -60),
        shapely.box(-180, -90, 180, 90) - shapely.box(10, 10, 12, 12),
    ],
)
def test_a_polygon_on_the_globe_gets_its_area_and_no_seam(check, front, polygon):
    mesh = front.uhwt.refine(mask=polygon, max_size=900)
    assert_sound(mesh)
    flattened = shapely.transform(
        polygon, lambda at: np.c_[np.radians(at[:, 0]), np.sin(np.radians(at[:, 1]))]
    )
    assert check.area(mesh) == pytest.approx(flattened.area, rel=2e-3)
    assert mesh.connectivity()["RegionId"].max() == 0


@pytest.mark.parametrize("as_polygon", [False, True])
def test_the_edge_of_the_grid_is_open_and_the_coast_is_not(as_polygon):
    field = flat(lambda x, y: -x)
    sea = shapely.box(10, -50, 90, 90) - shapely.box(20, 20, 25, 25)
    mask = (
        sea
        if as_polygon
        else field.copy(data=shapely.contains_xy(sea, field.x.values, field.y.values[:, None]))
    )
    mesh = field.uhwt.refine(mask=mask, min_size=1, max_size=3)
    x, y, _ = np.asarray(mesh.points).round(6).T
    assert_array_equal(mesh["open_boundary"], (x == 40) | (y == 0) | (y == 40))
    assert mesh.area == pytest.approx(30 * 40 - 25)


@pytest.mark.parametrize("size", [0.9, 1.13, 1.4, 1.75, 2.2])
def test_edges_have_the_size_that_is_asked_for(size):
    assert edges_of(flat(lambda x, y: x).uhwt.refine(size=size))[1].mean() == pytest.approx(size, rel=0.1)


def test_sizes_on_another_grid_are_followed_and_their_unit_is_converted(front):
    lat = np.arange(-89.0, 90, 2)
    size = xr.DataArray(1e3 * (600 + 4 * lat[:, None]) * np.ones(3), {"lat": lat, "lon": [0, 120, 240]})
    mesh = front.uhwt.refine(size=size.assign_attrs(units="m"))
    edges, lengths, _ = edges_of(mesh)
    at = np.degrees(np.arcsin(mesh.points[edges, 2].mean(axis=1)))
    band = np.digitize(at, [-60, -30, 0, 30, 60])
    assert_allclose(np.bincount(band, lengths / (600 + 4 * at)) / np.bincount(band), 1, atol=0.1)


def test_one_fine_cell_among_the_sizes_is_not_missed():
    dataset = (
        flat(lambda x, y: x)
        .to_dataset()
        .assign(h=flat(lambda x, y: np.where((x == 9.5) & (y == 9.5), 0.3, 9)))
    )
    mesh = dataset.uhwt.refine("z", size="h", grading=0.2)
    edges, lengths, _ = edges_of(mesh)
    away = np.linalg.norm(mesh.points[edges].mean(axis=1) - [9.5, 9.5, 0], axis=1)
    assert lengths[away < 1].mean() < 0.5
    assert (lengths < 1.5 * (0.3 + 0.2 * (away + lengths / 2))).all()


def test_the_sizes_come_before_the_tolerance_which_still_holds_where_it_can():
    field = flat(lambda x, y: 10.0 * (x > 30) + np.sin(y / 3))
    with pytest.warns(UserWarning, match=r"tolerance=0.15 was not met.*min_size=1.5") as caught:
        mesh = field.uhwt.refine(tolerance=0.15, min_size=1.5)
    errors = abs(mesh.uhwt.evaluate("z", field) - field)
    assert f"error is {errors.max():.4g}" in str(caught[0].message)
    assert errors.sel(x=slice(20)).max() <= 0.15
    assert edges_of(mesh)[1].min() >= 0.9 * 1.5


def test_the_greatest_size_holds_even_against_the_least():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lengths = edges_of(flat(lambda x, y: x).uhwt.refine(min_size=3, max_size=3))[1]
    assert lengths.max() <= 3
    assert "max_size= is too near" in str(caught[0].message)


def test_equilateral_faces_are_spent_where_the_error_is(front):
    adapted, uniform = front.uhwt.refine(max_faces=3000, grading=0.3), front.uhwt.refine(size=600)
    assert 2700 < adapted.n_cells <= 3000 < uniform.n_cells
    assert quality(adapted).mean() > 0.95
    errors = [float(((each.uhwt.evaluate("t", front) - front) ** 2).mean()) for each in (adapted, uniform)]
    assert errors[0] < 0.5 * errors[1]


def test_nodes_between_coarse_data_get_smooth_values():
    def depth(x, y):
        return -5 - x / 4 + np.sin(y / 12)

    mesh = flat(depth, 10, 4).uhwt.refine(max_size=1)
    x, y, _ = mesh.points.T
    is_amid = (np.minimum(x, y) > 2) & (np.maximum(x, y) < 38)
    assert abs(mesh["z"] - depth(x, y))[is_amid].max() < 0.05
    assert mesh["z"].max() <= flat(depth, 10, 4).max()


@pytest.mark.usefixtures("hasty")
def test_a_fit_keeps_its_mask_and_its_bounds(front):
    front = front.thin(2)
    share, sea = (front / 2).clip(0, 1).rename("t"), (abs(front.lon - 60) > 40) | (abs(front.lat) > 30)
    fit = share.uhwt.fit(mask=sea, bounds=(0, 1), method="kriging")
    mesh = fit.refine(max_faces=800)
    assert (mesh["t"].min(), mesh["t"].max()) == (0, 1)
    assert_array_equal(mesh.uhwt.evaluate("t", front).notnull(), sea.transpose(*front.dims))
    north = fit.refine(mask=shapely.box(0, 0, 120, 60), max_size=2000)
    assert north.uhwt.evaluate(
        "t", lon=[10, 60, 60, 150], lat=[10, 10, 50, 10]
    ).notnull().values.tolist() == [1, 0, 1, 0]


def test_few_faces_smooth_a_coast_and_a_tolerance_is_told():
    field, sea, *_ = random_sea("plane", 1)
    with pytest.warns(UserWarning, match=r"too few to follow the mask|max_faces=150 was reached") as caught:
        assert field.uhwt.refine(mask=sea, tolerance=0.01, max_faces=150).n_cells <= 150
    assert "lie off the mesh" in str(caught[0].message)


@pytest.mark.parametrize("max_faces", [6, 20, 100])
@pytest.mark.parametrize("east", [30, 200])
def test_a_region_is_covered_by_however_few_faces(front, east, max_faces):
    field = front.sel(lon=slice(-100, east - 100), lat=slice(10, 60))
    max_faces = max(max_faces, 20 * (east > 100))
    mesh = field.uhwt.refine(max_faces=max_faces)
    assert mesh.n_cells <= max_faces
    assert mesh.uhwt.evaluate("t", field).notnull().all()


@pytest.mark.parametrize("min_angle", [25, 28])
def test_a_region_keeps_a_large_least_angle(check, front, min_angle):
    mesh = front.sel(lon=slice(-60, 20), lat=slice(0, 50)).uhwt.refine(tolerance=0.02, min_angle=min_angle)
    check.on_sphere(mesh, min_angle, euler_number=1)


@pytest.mark.parametrize("attrs", [{"standard_name": "wind_from_direction"}, {"flag_values": [10, 350]}])
def test_directions_and_classes_are_refused_unless_they_are_to_be_numbers(attrs):
    field = flat(lambda x, y: np.where(y > 20, 350, 10)).assign_attrs(attrs)
    with pytest.raises(ValueError, match=r"linear on each face.*kind='number'"):
        field.uhwt.refine(max_faces=50)
    assert field.uhwt.refine(max_faces=50, kind="number")["z"].max() > 300


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_size": 5, "max_size": 2}, "Exchange them"),
        ({"max_size": 0}, "max_size must be"),
        ({"max_size": 2, "grading": -1}, "grading must be"),
        ({"max_size": 1e-4}, "more faces than.*unit of the points"),
        ({"size": 1e-4}, "more faces than"),
        ({"max_size": 2, "max_faces": 100}, "more faces than max_faces=100"),
        ({"min_size": 100, "tolerance": 1}, "as wide as min_size"),
        ({"size": flat(lambda x, y: x - 5)}, "lengths above 0"),
        ({"size": "h"}, "'h'"),
        ({"tolerance": 1, "mask": shapely.box(50, 50, 60, 60)}, "leaves nothing"),
        ({"tolerance": 1, "mask": shapely.LineString([(0, 0), (9, 9)])}, "has no area"),
        ({"tolerance": 1, "mask": "sea"}, "'sea'"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        flat(lambda x, y: x).uhwt.refine(**options)


def test_the_western_atlantic_suits_a_flow_model_and_reaches_its_file(check, data_dir, tmp_path):
    relief = xr.load_dataset(data_dir / "masks/etopo60.cdf").ROSE
    relief = relief.sel(ETOPO60X=slice(262, 300), ETOPO60Y=slice(8, 46))
    mesh = relief.uhwt.refine(mask=relief < 0, tolerance=100, min_size=20, max_size=150, grading=0.25)
    angles = check.angles(mesh)
    assert quality(mesh).mean() > 0.95
    assert np.mean(angles.max(axis=1) > 90) < 0.04
    assert angles.min() > 20
    uhwt.write(mesh, tmp_path / "fort.14")
    again = uhwt.read_mesh(tmp_path / "fort.14")
    assert_array_equal(again["depth"], -mesh["ROSE"])
    assert_array_equal(again["open_boundary"], mesh["open_boundary"])
    assert again["depth"].min() > 0
