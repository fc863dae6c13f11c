"""Vectors on the globe, a plane and meshes: their laws, the forms that they come in, and their derivatives."""

import pickle

import numpy as np
import pyproj
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import uhwt
from uhwt.domains.geography import east_and_north, lon_lat, unit_vectors
from uhwt.fields.roles import find_roles
from uhwt.io.cf.units import are_same_units
from uhwt.options import FitOptions
from uhwt.results.diagnostics import diagnose

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RADIUS, SPIN, UV = 6371.0088e3, np.array([6.0, 0, 8]), ["u", "v"]
KRIGING = {"kind": "vector", "method": "kriging"}
FOREST = {"kind": "vector", "method": "forest", "n_estimators": 10, "outliers": "keep"}


def eddies(x):
    """A flow without divergence, in space."""
    waves = np.random.default_rng(5).normal(0, 2, (10, 3))
    return np.cross(x, np.cos(x @ waves.T + np.arange(10)) @ waves)


def components(x, vectors):
    return np.einsum("...ai,...i->a...", east_and_north(*lon_lat(x)), vectors)


def stations(x, vectors, noise=0.0):
    (lon, lat), values = lon_lat(x), components(x, vectors)
    values += np.random.default_rng(0).normal(0, noise, values.shape)
    variables = {name: ("site", each, {"units": "m s-1"}) for name, each in zip(UV, values, strict=True)}
    return xr.Dataset(variables, {"lon": ("site", lon), "lat": ("site", lat)})


def solid_rotation(step=15):
    grid = xr.Dataset(coords={"lat": np.arange(-90.0, 91, step), "lon": np.arange(0.0, 360, step)})
    lon, lat = np.meshgrid(grid.lon, grid.lat)
    values = np.einsum("...ai,...i->a...", east_and_north(lon, lat), np.cross(SPIN, unit_vectors(lon, lat)))
    return grid.assign(
        {name: (("lat", "lon"), each, {"units": "m/s"}) for name, each in zip(UV, values, strict=True)}
    )


def at(x):
    return dict(zip(("lon", "lat"), lon_lat(x), strict=True))


def table(dataset, names=UV):
    return np.array([dataset[name].values for name in names])


@pytest.fixture(scope="module")
def eddying():
    x, elsewhere = uhwt.datasets.sample_sphere(150, 0), uhwt.datasets.sample_sphere(600, 1)
    data = stations(x, eddies(x), noise=0.2)
    return x, data, data.uhwt.fit(UV, **KRIGING), elsewhere, components(elsewhere, eddies(elsewhere))


def test_a_flow_without_divergence_is_predicted_better_than_its_components_apart(eddying):
    _, data, fit, elsewhere, truth = eddying
    apart = [data.uhwt.fit(name, kind="number", method="kriging").predict(**at(elsewhere)) for name in UV]
    assert np.mean((table(fit.predict(**at(elsewhere))) - truth) ** 2) < 0.5 * np.mean((apart - truth) ** 2)
    spin, spread = (each(resolution=10).std() for each in (fit.vorticity, fit.divergence))
    assert spread < 0.1 * spin


def test_rotating_the_data_rotates_the_result(eddying):
    x, data, fit, elsewhere, truth = eddying
    turn = Rotation.random(random_state=3).apply
    observed = np.einsum("an,nai->ni", table(data), east_and_north(*lon_lat(x)))
    turned = stations(turn(x), turn(observed)).uhwt.fit(UV, **KRIGING).predict(**at(turn(elsewhere)))
    plain = table(fit.predict(**at(elsewhere)))
    expected = components(
        turn(elsewhere), turn(np.einsum("an,nai->ni", plain, east_and_north(*lon_lat(elsewhere))))
    )
    assert np.mean((table(turned) - expected) ** 2) < 0.5 * np.mean((plain - truth) ** 2)


def test_intervals_cover_new_observations_and_draws_scatter_as_they_say(eddying):
    *_, fit, elsewhere, truth = eddying
    bounds, draws = (
        fit.predict_interval(**at(elsewhere)),
        table(fit.sample(n_draws=40, noise=True, **at(elsewhere))),
    )
    lower, upper = (table(bounds, [f"u_{end}", f"v_{end}"]) for end in ("lower", "upper"))
    new = truth + np.random.default_rng(1).normal(0, 0.2, truth.shape)
    assert 0.85 < np.mean((lower <= new) & (new <= upper)) < 0.97
    assert 0.86 < np.mean((lower[:, None] <= draws) & (draws <= upper[:, None])) < 0.94


def test_the_diagnostics_of_a_component_say_that_it_is_fitted_alone(eddying):
    with pytest.warns(UserWarning, match="again by itself"):
        diagnose(eddying[2]["u"]._fit, 0)


def test_a_vector_ignores_threads_and_row_order_and_survives_files_and_pickles(eddying, tmp_path):
    _, data, fit, *_ = eddying
    fit.save(tmp_path / "flow.nc")
    again = data.isel(site=slice(None, None, -1)).uhwt.fit(UV, n_jobs=1, **KRIGING)
    for other in (again, uhwt.load(tmp_path / "flow.nc"), pickle.loads(pickle.dumps(fit))):
        assert_array_equal(table(other.predict(resolution=30)), table(fit.predict(resolution=30)))
        assert_array_equal(other.vorticity(resolution=30), fit.vorticity(resolution=30))


def test_a_steady_flow_crosses_the_pole_and_has_its_vorticity():
    whole = solid_rotation()
    fit = whole.where(whole.lat < 55).uhwt.fit(UV, **KRIGING)
    assert_allclose(table(fit.fill()), table(whole), atol=0.01)  # at the pole, east depends on the longitude
    spin = 2 * unit_vectors(*np.meshgrid(whole.lon, whole.lat)) @ SPIN / RADIUS
    assert_allclose(fit.vorticity(), spin, atol=0.002 * spin.max())
    assert_allclose(fit.divergence(), 0, atol=0.002 * spin.max())
    assert fit.vorticity().units == "s-1"
    means = fit.area_mean((0, 360, -90, 90))
    assert_allclose([means.u_mean, means.v_mean], [SPIN[2] * np.pi / 4, 0], atol=0.05)


def test_derivatives_are_smooth_and_true_where_the_fit_is_a_noisy_tree():
    x = uhwt.datasets.sample_sphere(3000, 2)
    data = stations(x, np.cross(SPIN, x), noise=1.0)
    data["p"] = (
        "site",
        np.sin(2 * x[:, 0]) + np.random.default_rng(3).normal(0, 0.05, len(x)),
        {"units": "Pa"},
    )
    line = {"lon": np.full(1801, 20.0), "lat": np.linspace(-90, 90, 1801)}
    on_line, options = unit_vectors(*line.values()), {"method": "tree", "outliers": "keep"}
    spin = data.uhwt.fit(UV, kind="vector", **options).vorticity(**line).values * RADIUS / 20
    assert_allclose(spin, on_line @ SPIN / 10, atol=0.05)
    assert np.abs(np.diff(spin, 2)).max() < 1e-4
    found = data.uhwt.fit("p", **options).gradient(**line)
    expected = 2 * np.cos(2 * on_line[:, 0]) * east_and_north(*line.values())[..., 0].T
    assert np.sqrt(np.mean((table(found, ["east", "north"]) * RADIUS - expected) ** 2)) < 0.06
    assert found.east.units == "Pa m-1"


def test_on_a_plane_derivatives_are_per_metre_and_the_components_may_have_their_own_gaps():
    rng = np.random.default_rng(4)
    x, y = rng.uniform(0, 50, (2, 150))
    truth = np.array(
        [0.1 * x - 0.3 * y + np.sin(x / 8) * np.cos(y / 8), 0.2 * x - np.cos(x / 8) * np.sin(y / 8)]
    )
    seen = np.where(rng.random(truth.shape) < 0.3, np.nan, truth)
    coords = {"x": ("site", x, {"units": "km"}), "y": ("site", y, {"units": "km"})}
    fit = xr.Dataset({"u": ("site", seen[0]), "v": ("site", seen[1])}, coords).uhwt.fit(UV, **KRIGING)
    assert np.sqrt(np.mean((table(fit.fill()) - truth) ** 2)) < 0.01
    assert_allclose(1000 * fit.vorticity(), 0.5 + np.sin(x / 8) * np.sin(y / 8) / 4, atol=0.02)
    assert_allclose(1000 * fit.divergence(), 0.1, atol=0.02)


def test_a_lazy_masked_series_is_the_same_and_knows_its_empty_slices():
    whole = solid_rotation(30) * xr.DataArray(
        1 + np.arange(12) / 10, {"time": xr.date_range("2000", periods=12)}
    )
    rng = np.random.default_rng(0)
    seen = whole.where(
        xr.DataArray(rng.random(whole.u.shape) < 0.8, whole.u.coords) & (whole.time != whole.time[5].values)
    )
    options = FOREST | {"along": "time", "mask": (whole.lat > -50) & (whole.lon >= 0)}
    fit, inside = seen.uhwt.fit(UV, **options), whole.where(whole.lat > -50)
    assert np.nanmax(np.abs(table(fit.fill()) - table(inside))) < 1.5
    assert_array_equal(np.isnan(fit.predict().u), np.isnan(inside.u))
    lazy = seen.chunk(time=4).uhwt.fit(UV, **options).isel(time=5).vorticity(resolution=30)
    assert lazy.chunks
    xr.testing.assert_allclose(lazy, spin := fit.isel(time=5).vorticity(resolution=30))
    assert_allclose(spin.max(), 1.5 * 20 / RADIUS, rtol=0.15)
    assert_allclose(fit.trend(per="day").u_mean, (inside.u.isel(time=0) / 10), atol=0.1)


def test_an_outlier_is_named_once_and_does_not_spread():
    whole = solid_rotation()
    spoilt = whole.copy(deep=True)
    spoilt.v[7, 5] = 900
    with pytest.warns(UserWarning, match=r"\(u, v\)' has 1 outlier.*900\b.*lon 75, lat 15") as caught:
        fit = spoilt.uhwt.fit(UV, **KRIGING)
    assert len(caught) == 1
    assert int(fit.outliers.u.sum()) == int(fit.outliers.v.sum()) == 1
    misses = np.abs(table(fit.predict()) - table(spoilt))
    assert misses.max() < 0.05


def projected(crs, x, y):
    """A solid rotation along the axes of a grid, found by carrying each point a little way with the flow."""
    to_grid = pyproj.Transformer.from_crs(pyproj.CRS(crs).geodetic_crs, crs, always_xy=True).transform
    here = np.meshgrid(x, y)
    places = unit_vectors(*to_grid(*here, direction="INVERSE")).reshape(-1, 3)
    vectors = np.cross(SPIN, places)
    steps = np.reshape(to_grid(*lon_lat(places + 1e-7 * vectors)), np.shape(here)) - here
    steps *= np.linalg.norm(vectors, axis=1).reshape(steps.shape[1:]) / np.hypot(*steps)
    variables = {
        name: (("y", "x"), each, {"standard_name": f"{axis}_wind"})
        for name, each, axis in zip(UV, steps, "xy", strict=True)
    }
    return xr.Dataset(variables, {"x": ("x", x, {"units": "m"}), "y": ("y", y, {"units": "m"})}), places


@pytest.mark.parametrize("layout", ["mapping", "curvilinear", "transposed"])
def test_components_along_a_grid_are_turned(layout):
    grid, places = projected(3413, axis := np.linspace(-2e6, 2e6, 9), axis[::-1])
    options = {"crs": 3413}
    if layout != "mapping":
        lon, lat = (each.reshape(9, 9) for each in lon_lat(places))
        grid, options = (
            grid.drop_vars(["x", "y"]).assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat)),
            {},
        )
        grid = grid.transpose("x", "y") if layout == "transposed" else grid
    seen = grid.copy(deep=True)
    seen.u[3, 4] = seen.v[3, 4] = np.nan
    fit = seen.uhwt.fit(["v", "u"], method="kriging", **options)
    assert_allclose(table(filled := fit.fill()), table(grid), atol=0.1)
    found = fit.predict(**at(places[10:70:7]))
    assert_allclose(table(found), components(places[10:70:7], np.cross(SPIN, places[10:70:7])), atol=0.1)
    assert (filled.u.standard_name, found.u.standard_name) == ("x_wind", "eastward_wind")


@pytest.mark.parametrize(("sense", "sign"), [("from", -1), ("to", 1)])
def test_speed_and_direction_are_the_same_vector(eddying, sense, sign):
    _, data, *_ = eddying
    data = data.copy(deep=True)
    data.u[0] = data.v[0] = 0
    speed, bearing = np.hypot(data.u, data.v), np.degrees(np.arctan2(sign * data.u, sign * data.v)) % 360
    bearing.attrs = {"standard_name": f"wind_{sense}_direction", "units": "degree"}
    polar = xr.Dataset({"d": bearing.where(speed > 0), "s": speed.assign_attrs(standard_name="wind_speed")})
    fit, plain = polar.uhwt.fit(["d", "s"], **FOREST | {"kind": None}), data.uhwt.fit(UV, **FOREST)
    found, (u, v) = fit.to_dataset(resolution=20, interval=0.9), table(plain.predict(resolution=20))
    assert_allclose(found.s * np.exp(1j * np.radians(found.d)), sign * (v + 1j * u), atol=1e-6)
    assert ((found.s_lower >= 0) & (found.s_lower <= found.s) & (found.s < found.s_upper)).all()
    assert ((found.d_upper - found.d_lower > 0) & (found.d_upper - found.d_lower <= 360)).all()
    assert fit.fill().d.notnull().all()


def described(name, **attrs):
    return xr.DataArray([0.0], name=name, attrs=attrs)


@pytest.mark.parametrize(
    ("first", "second", "roles"),
    [
        ("eastward_sea_water_velocity", "northward_sea_water_velocity", ("east", "north")),
        ("surface_downward_northward_stress", "surface_downward_eastward_stress", ("north", "east")),
        ("sea_ice_x_velocity", "sea_ice_y_velocity", ("x", "y")),
        ("grid_eastward_wind", "grid_northward_wind", ("x", "y")),
        ("sea_water_speed", "direction_of_sea_water_velocity", ("speed", "to")),
        ("sea_water_velocity_from_direction", "sea_water_speed", ("from", "speed")),
        ("eastward_wind", "northward_sea_water_velocity", None),
        ("eastward_wind standard_error", "northward_wind standard_error", None),
        ("square_of_eastward_wind", "square_of_northward_wind", None),
        ("wind_speed", "sea_surface_wave_from_direction", None),
    ],
)
def test_standard_names_make_a_vector(first, second, roles):
    assert (
        find_roles([described("a", standard_name=first), described("b", standard_name=second)], FitOptions())
        == roles
    )


@pytest.mark.parametrize(
    ("first", "second", "roles"),
    [
        (described("v10"), described("u10"), ("north", "east")),
        (described("Ve"), described("Vn"), ("east", "north")),
        (described("wspd"), described("wdir"), ("speed", "from")),
        (described("current_dir", units="degrees"), described("spd"), ("to", "speed")),
        (described("a", long_name="velocity in x-direction"), described("b"), ("east", "north")),
        (
            described("U", description="x-wind component"),
            described("V", description="y-wind component"),
            ("x", "y"),
        ),
        (described("v", GRIB_uvRelativeToGrid=1), described("u", GRIB_uvRelativeToGrid=1), ("y", "x")),
    ],
)
def test_a_stated_vector_is_read_by_its_conventions(first, second, roles):
    assert find_roles([first, second], FitOptions(kind="vector")) == roles


def test_units_are_compared_by_their_meaning():
    for one, other in [("m/s", "m s**-1"), ("ms-1", "metre per second"), ("kt", "knots"), ("N/m2", "N m-2")]:
        assert are_same_units(one, other)
    for one, other in [("m/s", "cm/s"), ("m s-1", "knot"), ("mm/yr", "mm"), ("Pa", "hPa"), ("m/s", "K")]:
        assert not are_same_units(one, other)


def test_what_is_no_vector_is_refused_with_its_cause():
    whole = solid_rotation(30)
    for data, names, options, words in [
        (whole.assign(v=whole.v.assign_attrs(units="knots")), UV, {}, "same units.*'m/s'.*'knots'"),
        (whole.assign(w=whole.u), [*UV, "w"], {}, "two variables"),
        (whole, "u", {}, "two variables"),
        (whole, UV, {"bounds": (-99, 99)}, "bounds.*vector"),
        (
            whole.rename(v="wind_direction").drop_attrs(),
            ["u", "wind_direction"],
            {},
            "as a speed",
        ),
    ]:
        with pytest.raises(ValueError, match=words):
            data.uhwt.fit(names, kind="vector", **options)
    with pytest.raises(ValueError, match="only numbers have a gradient"):
        whole.uhwt.fit("u", kind="direction", method="tree").gradient()


def test_a_lone_component_warns_only_near_a_pole_or_on_another_grid():
    whole, tree = solid_rotation(30), {"method": "tree", "outliers": "keep"}
    with pytest.warns(UserWarning, match="'u' is one component of a vector"):
        whole.uhwt.fit("u", **tree)
    whole.uhwt.fit("u", kind="number", **tree)
    whole.sel(lat=slice(-30, 30)).uhwt.fit("u", **tree)
    grid = projected(3413, axis := np.linspace(-2e6, 2e6, 5), axis)[0]
    (fit := grid.uhwt.fit("u", crs=3413, **tree)).predict()
    with pytest.warns(UserWarning, match="relative to an axis of its own grid"):
        fit.predict(resolution=10)
    with pytest.warns(UserWarning, match="taken as eastward and northward, but their grid's axes are turned"):
        grid.assign({name: grid[name].drop_attrs(deep=False) for name in UV}).uhwt.fit(
            UV, kind="vector", crs=3413, **tree
        )


@pytest.mark.parametrize("where", ["point", "cell"])
def test_on_a_surface_tangent_data_gives_tangent_results(where, tmp_path):
    mesh = pv.Icosphere(nsub=2).scale([1, 0.7, 1.4]).compute_normals()
    arrays, x = (
        (mesh.point_data, mesh.points) if where == "point" else (mesh.cell_data, mesh.cell_centers().points)
    )
    normal = np.array(arrays["Normals"], float)
    truth = np.cross(normal, np.cos(x) * [1, 2, 3])
    arrays["v"] = np.where(((x[:, 0] > 0.7) | (np.arange(len(x)) % 3 == 0))[:, None], np.nan, truth)
    fit = mesh.uhwt.fit_field("v", **KRIGING)
    filled, draws = fit.fill()["v"], fit.sample(n_draws=2).values
    assert np.abs((np.array([filled, *draws]) * normal).sum(axis=2)).max() < 1e-5
    assert np.mean((filled - truth) ** 2) < 0.01 * truth.var()
    fit.save(tmp_path / "v.nc")
    assert_array_equal(mesh.uhwt.predict(uhwt.load(tmp_path / "v.nc"))["v"], fit.predict()["v"])


def test_a_vector_that_is_not_tangent_keeps_its_normal_part_in_a_gap():
    mesh = pv.Icosphere(nsub=2)
    mesh["v"] = np.where(np.abs(mesh.points[:, 2:]) < 0.6, [0.0, 0, 1], np.nan)
    assert_allclose(mesh.uhwt.fill("v", **KRIGING)["v"], np.tile([0, 0, 1], (mesh.n_points, 1)), atol=0.02)


def test_derivatives_on_a_surface_and_in_a_solid():
    ball, solid = pv.Icosphere(radius=2, nsub=2), pv.ImageData(dimensions=(4, 4, 4)).to_tetrahedra()
    for mesh in (ball, solid):
        mesh["v"], mesh["z"] = np.cross(SPIN, mesh.points), np.array(mesh.points[:, 2], float)
    on_ball, in_solid = (mesh.uhwt.fit_field("v", kind="vector", method="tree") for mesh in (ball, solid))
    assert_allclose(on_ball.vorticity()["vorticity"], ball.points @ SPIN, atol=0.02 * 20)
    assert_allclose(in_solid.vorticity()["vorticity"], np.tile(2 * SPIN, (64, 1)), atol=0.01)
    for fit in (on_ball, in_solid):
        assert_allclose(fit.divergence()["divergence"], 0, atol=0.05)
    along = [0, 0, 1] - ball.points * ball.points[:, 2:] / 4
    assert_allclose(ball.uhwt.fit_field("z", method="tree").gradient()["gradient"], along, atol=0.02)
    for name, options, words in [
        ("z", {}, "has 1 component"),
        ("v", {"along": "component"}, "along.*vector"),
    ]:
        with pytest.raises(ValueError, match=words):
            ball.uhwt.fill(name, kind="vector", **options)
