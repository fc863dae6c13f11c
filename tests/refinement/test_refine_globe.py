import numpy as np
import pytest
import pyvista as pv
import xarray as xr

import uhwt
from uhwt.refinement import meshing

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def stations(lon, lat, values):
    return xr.DataArray(values, {"lon": ("id", lon), "lat": ("id", lat)}, "id", "t")


def errors(check, mesh, field):
    lon, lat = (field[name].broadcast_like(field).values.ravel() for name in ("lon", "lat"))
    is_observed = field.notnull().values.ravel()
    fitted, face = check.along_rays(mesh, field.name, check.vectors(lon, lat)[is_observed])
    assert (face >= 0).all()
    return fitted - field.values.ravel()[is_observed]


def rmse(check, mesh, field):
    area = np.cos(np.radians(field.lat)).broadcast_like(field).values.ravel()
    return np.sqrt(np.average(errors(check, mesh, field) ** 2, weights=area))


@pytest.mark.parametrize("seed", range(20))
def test_any_stations_get_a_sound_mesh_within_the_tolerance(check, seed):
    rng = np.random.default_rng(seed)
    count, min_angle = rng.integers(60, 1500), [0, 10, 20, 25, 28][seed % 5]
    lon, lat = rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    lon[:20], lat[:20] = 180 + rng.normal(0, 0.01, 20), rng.normal(0, 0.01, 20)  # a cluster
    lat[20:22] = 90, -90
    scale, offset = 10.0 ** rng.integers(-8, 8), rng.choice([0, 1000])
    values = np.sign(lat - 20) + np.sin(np.radians(3 * lon)) + rng.choice([0, 0.2]) * rng.normal(size=count)
    field, tolerance = stations(lon, lat, scale * (values + offset)), scale * rng.choice([1e-3, 0.1, 0.5])
    mesh = field.uhwt.refine(tolerance=tolerance, min_angle=min_angle)
    check.on_sphere(mesh, min_angle)
    largest = np.abs(errors(check, mesh, field)).max()
    assert largest <= tolerance
    assert mesh["error"].max() == pytest.approx(largest, rel=1e-4)
    assert np.abs(mesh["t"] / scale - offset).max() <= np.abs(values).max() + 0.1001 * np.ptp(values)


@pytest.mark.parametrize("max_faces", [20, 21, 75, 1000])
@pytest.mark.parametrize("min_angle", [0, 20, 28])
def test_the_faces_are_spent_and_never_overspent(check, front, max_faces, min_angle):
    mesh = front.uhwt.refine(max_faces=max_faces, min_angle=min_angle)
    check.on_sphere(mesh, min_angle)
    assert mesh.n_cells == max_faces - max_faces % 2
    assert (mesh.active_scalars_name, mesh.cell_data.keys()) == ("t", ["level", "error"])


def test_each_face_has_its_own_error_and_level(check, front):
    front = front.assign_coords(lon=front.lon + 0.123)  # no cell lies on an edge
    mesh = front.uhwt.refine(max_faces=600)
    fitted, face = check.along_rays(
        mesh, "t", check.vectors(front.lon.values, front.lat.values[:, None]).reshape(-1, 3)
    )
    expected = np.zeros(mesh.n_cells)
    np.maximum.at(expected, face, np.abs(fitted - front.values.ravel()))
    np.testing.assert_allclose(mesh["error"], expected, atol=1e-9)
    areas = np.radians(check.angles(mesh, geodesic=True).sum(axis=1) - 180)
    np.testing.assert_allclose(mesh["level"], np.log2(4 * np.pi / 20 / areas).clip(0), atol=0.5001)


def test_vertex_values_are_those_of_weighted_least_squares(check, front):
    mesh = front.uhwt.refine(max_faces=100)
    mesh["hats"] = np.eye(mesh.n_points)
    design, _ = check.along_rays(
        mesh, "hats", check.vectors(front.lon.values, front.lat.values[:, None]).reshape(-1, 3)
    )
    root = np.sqrt(np.cos(np.radians(front.lat)).broadcast_like(front).values.ravel())
    best = np.linalg.lstsq(root[:, None] * design, root * front.values.ravel())[0]
    np.testing.assert_allclose(mesh["t"], best, atol=0.05)


def test_it_beats_a_uniform_mesh_and_thin_faces_beat_it(check, front):
    uniform = front.uhwt.refine(max_faces=320, base=pv.Icosphere(nsub=2))
    usual, thin = (front.uhwt.refine(max_faces=320, min_angle=angle) for angle in (20, 0))
    assert rmse(check, thin, front) < 0.9 * rmse(check, usual, front)
    assert rmse(check, usual, front) < 0.5 * rmse(check, uniform, front)


def test_gaps_stay_coarse_and_within_the_range(check, front):
    holed = front.where((abs(front.lon) > 60) | (abs(front.lat) > 60))
    mesh = holed.uhwt.refine(tolerance=0.05)
    check.on_sphere(mesh)
    assert np.abs(errors(check, mesh, holed)).max() <= 0.05
    x = mesh.points[:, 0]
    assert 10 * np.count_nonzero(x > 0.75) < np.count_nonzero(x < -0.75)
    assert np.abs(mesh["t"][x > 0.75]).max(initial=0) < 2.5


@pytest.mark.parametrize(
    ("west", "east", "south", "north", "euler_number"),
    [(-10, 30, 35, 60, 1), (160, 200, -20, 20, 1), (0, 350, 65, 90, 1), (0, 350, -90, -70, 1),
     (0, 350, -25, 25, 0), (7, 7.02, 46, 46.01, 1), (0, 100, 10, 11, 1), (0, 100, 10, 10.01, 1)],
)  # fmt: skip
@pytest.mark.parametrize("goal", [{"tolerance": 0.05}, {"max_faces": 400}])
def test_regional_data_gets_a_mesh_of_its_region(check, west, east, south, north, euler_number, goal):
    u, v = np.meshgrid(np.linspace(0, 1, 36), np.linspace(0, 1, 25))
    coords = {"lat": np.linspace(south, north, 25), "lon": np.linspace(west, east, 36)}
    field = xr.DataArray(np.sin(6.1 * u) * np.sin(np.pi * v).round(9) + np.tanh(9 * v - 4), coords, name="t")
    mesh, is_transect = field.uhwt.refine(**goal), east - west > 50 * (north - south)
    check.on_sphere(mesh, euler_number=euler_number)
    assert np.abs(errors(check, mesh, field)).max() <= goal.get("tolerance", 2 if is_transect else 0.5)
    assert mesh.n_cells <= goal.get("max_faces", np.inf)
    area = np.radians(east - west) * np.diff(np.sin(np.radians([south, north])))[0]
    assert area < check.area(mesh) < 3 * max(area, np.radians(east - west) ** 2 / 20)


def test_a_base_keeps_its_edges(check, front):
    mesh = front.uhwt.refine(max_faces=500, base=pv.Octahedron().flip_faces(), min_angle=15)
    check.on_sphere(mesh, 15)
    octahedron = pv.Octahedron()
    shares = np.einsum(
        "fci,bij->fbcj",
        mesh.points[mesh.regular_faces],
        np.linalg.inv(octahedron.points[octahedron.regular_faces]),
    )
    assert (shares > -1e-6).all(axis=(2, 3)).any(axis=1).all()


def test_one_mesh_serves_all_slices(check, front):
    slices = xr.concat([front, front.roll(lat=9).where(front.lon > -100), front * np.nan], "time")
    with pytest.warns(UserWarning, match="1 of 3 slices"):
        mesh = slices.transpose("lat", "time", "lon").uhwt.refine(tolerance=0.2)
    check.on_sphere(mesh)
    fitted, _ = check.along_rays(
        mesh, "t", check.vectors(front.lon.values, front.lat.values[:, None]).reshape(-1, 3)
    )
    assert np.nanmax(np.abs(fitted.T - slices.values.reshape(3, -1))) <= 0.2
    assert (
        np.isnan(mesh["t"]).all(axis=0).tolist()
        == np.isnan(mesh["t"]).any(axis=0).tolist()
        == [False, False, True]
    )


def test_positions_that_move_are_each_their_own_slices(check):
    lon, lat = np.meshgrid(np.arange(10.0), np.arange(40.0, 48))
    lon, lat, dims = np.stack([lon, lon + 4.5]), np.stack([lat, lat + 0.5]), ("time", "y", "x")
    values = np.sin(lon / 2) + np.array([0, 10])[:, None, None]
    coords = {"lon": (dims, lon), "lat": (dims, lat), "time": xr.date_range("2000", periods=2)}
    mesh = xr.DataArray(values, coords, dims, "t").uhwt.refine(tolerance=0.05)
    for time in range(2):
        fitted, _ = check.along_rays(mesh, "t", check.vectors(lon[time], lat[time]).reshape(-1, 3))
        assert np.abs(fitted[:, time] - values[time].ravel()).max() <= 0.05


def test_the_order_of_the_rows_and_dask_change_nothing(front):
    table = front.stack(id=["lat", "lon"]).reset_index("id")
    shuffled = table.isel(id=np.random.default_rng(0).permutation(table.size)).chunk(id=999)
    first, second = (each.uhwt.refine(max_faces=300) for each in (table, shuffled))
    np.testing.assert_allclose(first.points, second.points, atol=1e-9)
    np.testing.assert_allclose(first["t"], second["t"], atol=1e-9)


def test_weights_draw_the_faces_and_zero_leaves_out(front):
    spoilt = front.where(front.lon > 0, front + 30)
    mesh = spoilt.uhwt.refine(max_faces=400, weights=1.0 * (front.lon > 0))
    assert np.abs(mesh["t"]).max() < 4
    assert np.mean(mesh.points[:, 1] > 0) > 0.75


@pytest.mark.parametrize("goal", [{"tolerance": 0}, {"tolerance": 1e-9}, {"max_faces": 500}])
def test_a_constant_needs_only_the_icosahedron(front, goal):
    mesh = xr.full_like(front, 273.15).uhwt.refine(**goal)
    assert (mesh.n_cells, set(mesh["t"]), set(mesh["level"])) == (20, {273.15}, {0})


def test_faces_that_are_left_over_make_the_fit_nearly_exact(check):
    lon, lat, values = np.random.default_rng(0).uniform(-80, 80, (3, 30))
    field = stations(2.2 * lon, lat, values)
    mesh = field.uhwt.refine(max_faces=5000)
    assert np.abs(errors(check, mesh, field)).max() < 0.002 * np.ptp(values)
    assert mesh.n_cells < 1000


@pytest.mark.parametrize("goal", [{"tolerance": 0.1}, {"max_faces": 2000}])
def test_a_jump_is_overshot_by_a_tenth_at_most(front, goal):
    mesh = (front > 0).uhwt.refine(**goal)
    assert -0.1001 < mesh["t"].min() < 0.05 < 0.95 < mesh["t"].max() < 1.1001


def test_one_station_is_enough(check):
    mesh = stations([10.0], [50.0], [3.0]).uhwt.refine(tolerance=0.1)
    assert check.along_rays(mesh, "t", check.vectors([10], [50]))[0] == pytest.approx(3)


@pytest.mark.parametrize(("apart", "cause"), [(0, "at one place differ by 4"), (1e-8, "nearly one place")])
def test_two_values_at_one_place_give_a_warning_and_spoil_nothing_else(check, front, apart, cause):
    table = front.stack(id=["lat", "lon"]).reset_index("id")
    field = xr.concat([table, stations([1.0, 1.0], [-51.0, -51 + apart], [-4.0, 0.0])], "id")
    with pytest.warns(UserWarning, match=f"tolerance=0.2 was not met.*{cause}") as caught:
        mesh = field.uhwt.refine(tolerance=0.2)
    found = np.abs(errors(check, mesh, field))
    assert f"error is {found.max():.4g}" in str(caught[0].message)
    assert found[:-2].max() <= 0.2 < 2 <= found.max() < 2.3
    assert mesh.n_cells < 1000 + table.uhwt.refine(tolerance=0.2).n_cells
    check.on_sphere(mesh)


def test_too_few_faces_for_the_tolerance_give_the_error_that_was_reached(check, front):
    with pytest.warns(UserWarning, match="max_faces=200 was reached") as caught:
        mesh = front.uhwt.refine(tolerance=1e-3, max_faces=200)
    largest = np.abs(errors(check, mesh, front)).max()
    assert f"error is {largest:.4g}" in str(caught[0].message)
    assert largest < front.uhwt.refine(max_faces=200)["error"].max()


def test_a_tolerance_that_needs_too_much_memory_stops_with_a_warning(front, monkeypatch):
    monkeypatch.setattr(meshing, "machine_memory", lambda: 10**6)
    with pytest.warns(UserWarning, match="all that the memory allows"):
        assert front.uhwt.refine(tolerance=1e-6).n_cells < 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give tolerance="),
        ({"tolerance": -1}, "tolerance must be"),
        ({"tolerance": np.nan}, "tolerance must be"),
        ({"max_faces": 100.5}, "max_faces must be a whole number"),
        ({"max_faces": 19}, "fewer than the 20 faces"),
        ({"max_faces": 99, "min_angle": 35}, "at most 28"),
        ({"max_faces": 99, "base": pv.Plane(center=(0, 0, 1))}, "cover the sphere"),
    ],
)
def test_a_bad_goal_is_named(front, options, message):
    with pytest.raises(ValueError, match=message):
        front.uhwt.refine(**options)


@pytest.mark.usefixtures("hasty")
def test_a_fit_is_refined_without_its_noise_and_in_its_gaps(check, front):
    noise = np.random.default_rng(0).normal(0, 0.3, front.shape)
    fit = (front + noise).rename("t").where(abs(front.lon) > 20).uhwt.fit(method="kriging")
    mesh = fit.refine(tolerance=0.15)
    check.on_sphere(mesh)
    assert np.abs(errors(check, mesh, fit.predict())).max() <= 0.15
    assert np.abs(errors(check, mesh, fit.predict(resolution=3.3))).max() < 0.25
    assert mesh.n_cells < fit.observed.uhwt.refine(tolerance=0.15).n_cells / 2


def test_a_fit_with_covariates_is_refined_at_its_own_cells(check, front):
    fit = front.to_dataset().assign(h=front**2).uhwt.fit("t", method="tree", max_depth=3, covariates="h")
    assert np.abs(errors(check, fit.refine(tolerance=0.5), fit.predict())).max() <= 0.5


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("gistemp/amaps_2023-11.nc", "TEMPANOMALY"),
        ("netcdf/rotated_pole.nc", None),
        ("netcdf/ww3_gbl_tri_hs.nc", "hs"),
        ("stations/north_american_rainfall.csv", "precip"),
    ],
)
def test_real_fields_meet_a_tolerance(check, data_dir, path, name):
    read = uhwt.read_table if path.endswith("csv") else uhwt.read_netcdf
    dataset = read(data_dir / path)
    fit = dataset.uhwt.fit(name, method="tree", max_depth=0)
    observed, positions = fit.observed, fit._fit.field.positions
    tolerance = 0.4 * float(observed.std())
    mesh = dataset.uhwt.refine(name, tolerance=tolerance)
    check.on_sphere(mesh, euler_number=1 if mesh.n_open_edges else 2)
    fitted, _ = check.along_rays(mesh, fit.name, check.vectors(*positions.flat().T))
    assert np.nanmax(np.abs(fitted.T.ravel() - observed.values.ravel())) <= tolerance
