"""A list of variables through xarray, pandas, model files and the command line."""

import inspect
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr

import uhwt
from uhwt.cli import main
from uhwt.cli.parser import parse

pytestmark = [pytest.mark.filterwarnings("ignore:.*near a pole"), pytest.mark.usefixtures("hasty")]
UV = ["u", "v"]
POINTS = {"lon": [10.0, 200.0], "lat": [20.0, -40.0]}


def rotation(lon, lat):
    """A solid rotation about the axis through 0°N 0°E, which blows straight across the poles."""
    x, y = np.radians(lon), np.radians(lat)
    return 10 * np.sin(y) * np.cos(x), -10 * np.sin(x) + 0 * y


def winds(step=20, n_times=0, noise=0.2, gaps=0.2):
    rng = np.random.default_rng(0)
    grid = xr.Dataset(
        coords={"lat": np.arange(step / 2 - 90, 90, step), "lon": np.arange(step / 2, 360, step)}
    )
    for name, each in zip(UV, rotation(grid.lon, grid.lat), strict=True):
        each = each.transpose("lat", "lon")
        if n_times:
            each = each.expand_dims(time=pd.date_range("2000", periods=n_times, freq="YS"))
        each = (each + rng.normal(0, noise, each.shape)).where(rng.random(each.shape) >= gaps)
        grid[name] = each.assign_attrs(units="m s-1")
    return grid


@pytest.fixture(scope="module")
def data():
    return winds()


@pytest.fixture(scope="module", params=["vector", None])
def fit(request, data):
    return data.uhwt.fit(UV, kind=request.param, method="kriging")


@pytest.fixture(scope="module")
def series():
    return winds(30, n_times=6).uhwt.fit(UV, kind="vector", along="time", method="kriging")


def test_every_member_of_a_field_fit_answers_for_all_the_variables_or_is_shared(fit):
    """A method that is added to FieldFit would otherwise answer for the first variable, and say nothing."""
    members = {name for name, _ in inspect.getmembers(uhwt.FieldFit) if name[0] != "_"}
    assert isinstance(fit, uhwt.FieldFit)
    assert members - set(vars(type(fit))) == {"slice_dims", "covariates", "sel", "vorticity", "divergence"}
    assert inspect.signature(type(fit).predict) == inspect.signature(uhwt.FieldFit.predict)


def test_each_result_is_under_its_variables_name(fit, data):
    assert fit.name == tuple(fit) == ("u", "v")
    xr.testing.assert_identical(fit.observed, data)
    predicted = fit.predict(**POINTS)
    np.testing.assert_allclose([predicted.u, predicted.v], rotation(POINTS["lon"], POINTS["lat"]), atol=0.6)
    assert predicted.v.units == "m s-1"
    bounds = fit.predict_interval(**POINTS, level=0.8)
    assert list(bounds) == ["u_lower", "u_upper", "v_lower", "v_upper"]
    assert bounds.level == 0.8
    xr.testing.assert_identical(
        bounds.v_upper.rename("upper"), fit["v"].predict_interval(**POINTS, level=0.8).upper
    )
    xr.testing.assert_equal(
        fit.to_dataset(**POINTS, interval=0.8), xr.merge([predicted, bounds], compat="equals")
    )
    for each in (fit.outliers, fit.validation_rmse, fit.gap_rmse, fit.estimators, fit.denoise()):
        assert list(each) == UV
    assert fit.validation_rmse.v == fit["v"].validation_rmse < 1


def test_each_variable_keeps_its_own_values_and_gaps(fit, data):
    filled = fit.fill()
    assert filled.notnull().all().to_array().all()
    xr.testing.assert_equal(filled.where(data.notnull()), data)
    xr.testing.assert_equal(fit.denoise().isnull(), data.isnull())


def test_a_generator_gives_all_the_variables_one_seed(fit):
    seed = int(np.random.default_rng(3).integers(2**53))
    draws = fit.sample(**POINTS, n_draws=4, random_state=np.random.default_rng(3))
    for name in UV:
        xr.testing.assert_equal(draws[name], fit[name].sample(**POINTS, n_draws=4, random_state=seed))


def test_sums_are_named_after_their_variables(series):
    names = [f"{name}_{part}" for name in UV for part in ("mean", "sd", "lower", "upper")]
    means = series.time_mean(**POINTS)
    assert list(means) == list(series.trend()) == list(series.area_mean()) == names
    np.testing.assert_allclose(means.v_mean, series.predict(**POINTS).v.mean("time"), atol=1e-6)
    east = series.area_mean((60, 120, -30, 30))
    np.testing.assert_allclose(east.v_mean, -10 * np.sin(np.radians(75)), atol=0.5)


def test_slices_are_selected_in_all_the_variables(series):
    chosen = series.sel(time="2003-01-01").predict(**POINTS)
    xr.testing.assert_allclose(chosen, series.predict(**POINTS).isel(time=3))


def test_the_first_slice_is_one_that_every_variable_has():
    data = winds(30, n_times=3)
    data.v[0] = np.nan
    with pytest.warns(UserWarning, match="slices of 'v' have no valid value"):
        assert data.uhwt.fit(UV, method="tree").first_slice == {"time": 1}


def test_printing_names_each_variable_and_the_positions_once(data):
    fit = data.uhwt.fit(UV, kind="vector", method="tree")
    text = fit.summary(block_km=5000)
    assert text.count("regular grid") == 1
    assert text.count("in held-out blocks") == 2
    assert "none from this fit" not in text
    assert "'u', 'v'" in repr(fit).splitlines()[0]


@pytest.mark.parametrize("name", ["variogram", "refine", "gradient", "wavelets", "plot_diagnostics"])
def test_what_is_about_one_variable_says_how_to_choose_it(fit, name):
    is_had = "vector" not in repr(fit) or name in ("refine", "plot_diagnostics")
    with pytest.raises(ValueError, match=rf"fit\['u'\]\.{name}\(\)" if is_had else "Fit one by itself"):
        getattr(fit, name)()


def test_a_saved_or_pickled_fit_gives_the_same_bits(fit, series, tmp_path):
    for own in [fit, series.isel(time=[1, 2])][: 1 + ("vector" in repr(fit))]:
        own.save(tmp_path / "model.nc")
        for copy in (uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(own))):
            xr.testing.assert_identical(copy.to_dataset(interval=0.9), own.to_dataset(interval=0.9))
            xr.testing.assert_equal(copy.sample(**POINTS, n_draws=2), own.sample(**POINTS, n_draws=2))
            assert repr(copy).splitlines()[0] == repr(own).splitlines()[0]
    assert b"uhwt.labelled" not in pickle.dumps(fit)


@pytest.mark.parametrize("kind", ["vector", None])
def test_one_lazy_or_transposed_variable_changes_no_result(kind):
    data = winds(30, n_times=2)
    mixed = data.assign(v=data.v.transpose("lon", "time", "lat").chunk(time=1))
    lazy = mixed.uhwt.fit(UV, kind=kind, method="tree")
    assert "lazy" in repr(lazy)
    assert "lazy" not in repr(lazy.compute())
    filled = lazy.fill()
    assert filled.u.chunks
    xr.testing.assert_allclose(filled.compute(), data.uhwt.fill(UV, kind=kind, method="tree"))
    assert mixed.u.chunks is None
    assert mixed.v.dims[0] == "lon"


def test_the_ways_to_name_variables(data):
    assert list(data.uhwt.fill(("v", "u"), method="tree")) == ["v", "u"]
    xr.testing.assert_equal(data.uhwt.fill(["u"], method="tree").u, data.uhwt.fill("u", method="tree"))
    assert data.uhwt.fit(kind="vector", method="tree").name == ("u", "v")
    assert isinstance(data.rename(u=("u", 850)).uhwt.fill(("u", 850), method="tree"), xr.DataArray)


def test_options_may_differ_by_variable(data):
    data = data.assign(v=data.v.clip(-5, 5))
    fit = data.uhwt.fit(UV, method="kriging", bounds={"v": (-5, 5)}, sigma={"u": 0.2})
    upper = fit.predict_interval().max()
    assert upper.v_upper == 5 < upper.u_upper
    assert ["known errors" in repr(fit[name]) for name in UV] == [True, False]


@pytest.mark.parametrize(
    ("var", "options", "message"),
    [
        ([], {}, "empty list"),
        (["u", "w"], {}, "'w', which is not a variable"),
        (["u", "u"], {}, "'u' more than once"),
        (UV, {"covariates": "v"}, "'v' is in both"),
        (UV, {"sigma": {"w": 1}}, "entry for 'w'"),
        (UV, {"sigma": {"u": 1}, "kind": "vector"}, "cannot differ in sigma"),
        (UV, {"dims": ["lat", "lon"]}, "dims= treats one variable"),
        (["u", "staggered"], {}, "different grids"),
        (["u", "record"], {}, "along 'time', or let 'u' help the others as covariates='u'"),
        ("u", {"kind": "vector"}, "two variables, and var= names 1"),
        (None, {"kind": "vector"}, "two variables, and the fields are"),
    ],
)
def test_bad_lists_are_refused_with_the_cause(data, var, options, message):
    staggered = data.v.rename(lon="lon_v").assign_coords(
        lon_v=("lon_v", data.lon.values + 10, {"units": "degrees_east"})
    )
    data = data.assign(staggered=staggered, record=data.v.expand_dims(time=2))
    with pytest.raises(ValueError, match=message):
        data.uhwt.fill(var, **options)


def test_coordinates_of_their_own_on_shared_dimensions_are_other_grids(data):
    rows = data.stack(cell=["lat", "lon"]).reset_index("cell").rename(lon="lon_u", lat="lat_u")
    rows = rows.assign_coords(lon_v=rows.lon_u + 10, lat_v=rows.lat_u + 0)
    for name in UV:
        rows[name].encoding["coordinates"] = f"lon_{name} lat_{name}"
        rows[f"lon_{name}"].attrs["units"], rows[f"lat_{name}"].attrs["units"] = (
            "degrees_east",
            "degrees_north",
        )
    with pytest.raises(ValueError, match=r"'lon_v', 'lat_v', so they are on different grids"):
        rows.uhwt.fit(UV)


def test_a_warning_about_the_positions_is_given_once(data):
    frame = data.to_dataframe().reset_index()
    frame.loc[3, "lat"] = 95
    with warnings.catch_warnings(record=True, action="always") as caught:
        frame.uhwt.fit(UV, method="tree").predict(frame)
    messages = [str(each.message) for each in caught]
    assert len(messages) == len(set(messages)) == 2


def test_frames_give_frames(data):
    frame = data.to_dataframe().reset_index().set_axis(np.arange(data.u.size)[::-1])
    filled = frame.uhwt.fill(UV, method="tree")
    pd.testing.assert_frame_equal(filled.where(frame[UV].notna()), frame[UV])
    assert filled.notna().all(axis=None)
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.GeoDataFrame(
        frame[UV], geometry=geopandas.points_from_xy(frame.lon, frame.lat), crs=4326
    )
    found = points.uhwt.fit(UV, method="kriging").to_dataset(points[:3], interval=0.9)
    assert list(found) == ["u", "u_lower", "u_upper", "v", "v_lower", "v_upper", "geometry"]
    assert found.index.equals(frame.index[:3])


def test_a_long_table_is_filled_row_by_row():
    frame = winds(30, n_times=4).to_dataframe().reset_index().sample(frac=0.9, random_state=0)
    filled = frame.uhwt.fill(UV, kind="vector", along="time", method="kriging")
    errors = (filled - np.transpose(rotation(frame.lon, frame.lat))).where(frame[UV].isna())
    assert errors.count().tolist() == frame[UV].isna().sum().tolist()
    assert (errors**2).mean().max() < 1.5**2


def test_a_fold_is_hidden_in_all_the_variables(data):
    """With a copy of itself in view, a variable would have no error at all."""
    noise = data.u.copy(data=np.random.default_rng(1).normal(size=data.u.shape))
    twins = xr.Dataset({"a": noise.where(data.lat < 60), "b": noise})
    scores = twins.uhwt.cross_validate(["a", "b"], block_km=3000, n_splits=3, level=0.9, method="kriging")
    assert scores.a_rmse.min() > 0.6
    assert (scores.test_fold >= 0).all()
    xr.testing.assert_equal(scores.a_residual.notnull(), twins.a.notnull())
    assert {"b_coverage", "b_crps", "a_lower"} <= set(scores)


def test_a_regridded_vector_still_blows_straight_across_the_pole():
    data = winds(10, noise=0, gaps=0)
    coarse = data.uhwt.regrid(UV, kind="vector", resolution=60)
    apart = data.uhwt.regrid(UV, resolution=60)
    xr.testing.assert_identical(apart.v, data.uhwt.regrid("v", resolution=60))
    # A rotation is linear in space, so its mean over a cell is its value at the cell's centroid.
    x, y = np.radians(data.lon), np.radians(data.lat)
    space = xr.Dataset({"y": np.cos(y) * np.sin(x), "z": np.sin(y) + 0 * x}).uhwt.regrid(
        ["y", "z"], resolution=60
    )
    x, y = np.radians(coarse.lon), np.radians(coarse.lat)
    xr.testing.assert_allclose(coarse.u.variable, (10 * space.z * np.cos(x)).variable.transpose("lat", "lon"))
    v = -10 * (space.z * np.sin(y) * np.sin(x) + space.y * np.cos(y))
    xr.testing.assert_allclose(coarse.v.variable, v.variable.transpose("lat", "lon"))
    assert abs(apart.v - v).max() > 0.1


def test_a_mesh_is_refined_for_one_variable(data):
    with pytest.raises(ValueError, match="refined for one field"):
        data.uhwt.refine(UV, max_faces=100)


def test_a_mesh_gets_an_array_for_each_variable(fit):
    mesh = pv.Icosphere(nsub=1).uhwt.predict(fit, interval=0.9)
    x, y, z = mesh.points.T
    _, v = rotation(np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z)))
    np.testing.assert_allclose(mesh["v"][abs(z) < 0.9], v[abs(z) < 0.9], atol=1)
    assert "u_lower" in mesh.point_data


def test_only_a_vector_has_a_vorticity(data):
    for var in ("u", UV):
        with pytest.raises(ValueError, match=r"Only a vector has a vorticity.*kind='vector'"):
            data.uhwt.fit(var, method="tree").vorticity()


@pytest.mark.parametrize(
    ("line", "var"),
    [
        ("fit --var t in.nc", "t"),
        ("fit --var t.max in.nc", "t.max"),
        ("fit in.nc --var a --var t", "t"),
        ("fit --var a --var=t in.nc", "t"),
        ("fit --var u v in.nc --seed 1", UV),
        ("fit --var u v -- in.nc", UV),
        ("fit in.nc --var PM10 PM2.5 --along time", ["PM10", "PM2.5"]),
        ("regrid --var u v in.nc --resolution 1 --output a.nc", UV),
    ],
)
def test_names_end_where_an_input_begins(line, var):
    args = parse(line.split())
    assert (args.var, args.input.name, args.more_inputs) == (var, "in.nc", [])


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    winds(30, n_times=4).to_netcdf("in.nc")
    return lambda line: main(line.split())


def test_the_command_writes_what_python_gives(run):
    results = "--interval 0.9 --area-mean mean.csv --n-draws 2 --trend trend.nc --time-mean mean.nc"
    assert not run(
        f"fit --var U v in.nc --kind vector --along time --method kriging --model m.nc --output a.nc {results}"
    )
    fit = uhwt.load("m.nc")
    xr.testing.assert_allclose(xr.load_dataset("a.nc"), fit.to_dataset(interval=0.9))
    xr.testing.assert_allclose(xr.load_dataset("trend.nc"), fit.trend())
    assert {"u_mean", "v_sd", "v_draws_1"} <= set(pd.read_csv("mean.csv"))
    pd.DataFrame(POINTS).to_csv("points.csv", index=False)
    assert not run("predict m.nc points.csv --isel time=1 --output b.csv")
    np.testing.assert_allclose(pd.read_csv("b.csv").v, fit.isel(time=1).predict(**POINTS).v, rtol=1e-5)
    assert not run("regrid in.nc --var u,v --kind vector --resolution 60 --output c.nc")
    assert list(xr.load_dataset("c.nc")) == UV
    assert not run("refine m.nc --var v --isel time=0 --max-faces 40")


@pytest.mark.parametrize(("suffix", "extra"), [("tif", "rioxarray"), ("zarr", "zarr")])
def test_a_raster_has_every_variable(run, suffix, extra):
    pytest.importorskip(extra)
    assert not run(f"fit in.nc --var u v --isel time=0 --method tree --resolution 30 --output a.{suffix}")
    assert not run("fit in.nc --var u v --isel time=0 --method tree --resolution 30 --output a.nc")
    written = uhwt.read_raster(f"a.{suffix}")
    written = written.swap_dims(band="description").to_dataset("description") if suffix == "tif" else written
    np.testing.assert_allclose(
        np.sort(written["v"], axis=None), np.sort(xr.load_dataset("a.nc").v, axis=None), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit in.nc --var u v --vorticity --output a.nc", "--var u v --kind vector"),
        ("fit in.nc --kind vector --gradient --output a.nc", "use --vorticity"),
        ("fit in.nc --var u --gradient", "Add --output"),
        ("fit in.nc --var u w", "'w', which is not a variable"),
        ("fit in.nc --var u v --method tree --triangles --plot a.png", "--triangles is for one variable"),
        ("refine in.nc --var u v --max-faces 40", "refined for one field"),
    ],
)
def test_the_command_refuses_before_it_fits(run, capsys, line, message):
    assert run(line) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


def test_derivatives_are_labelled_and_written(run):
    """The vorticity is −2Ω cos φ cos λ, with Ω = 10 m/s over the Earth's radius, and its divergence is 0."""
    data, omega = winds(noise=0.05), 10 / 6.371e6
    data.assign(p=1000 + np.sin(np.radians(data.lat)) + 0 * data.u).to_netcdf("in.nc")
    assert not run("fit in.nc --var u v --kind vector --method kriging --model m.nc")
    assert not run("predict m.nc --resolution 45 --vorticity --divergence --output a.nc")
    assert not run("fit in.nc --var p --method kriging --resolution 45 --gradient --output b.nc")
    flow, slope = xr.load_dataset("a.nc"), xr.load_dataset("b.nc")
    x, y = np.radians(flow.lon), np.radians(flow.lat)
    assert abs(flow.vorticity / omega + 2 * np.cos(y) * np.cos(x)).max() < 0.1
    assert abs(flow.divergence / omega).max() < 0.1
    assert flow.vorticity.units == "s-1"
    assert abs(slope.p_gradient_north * 6.371e6 - np.cos(y)).max() < 0.05
    assert abs(slope.p_gradient_east * 6.371e6).max() < 0.05
    assert list(uhwt.load("m.nc").vorticity(pd.DataFrame(POINTS))) == ["lon", "lat", "vorticity"]


@pytest.fixture(scope="module")
def along_the_grid():
    """A steady wind along the x axis of a polar stereographic grid, which points to 90°E."""
    axis, rng = np.linspace(-1.1e6, 1.1e6, 8), np.random.default_rng(0)
    variables = {
        name: (("y", "x"), rng.normal(speed, 0.05, (8, 8)), {"standard_name": name, "units": "m s-1"})
        for name, speed in (("x_wind", 10), ("y_wind", 0))
    }
    return xr.Dataset(variables, {"x": axis, "y": axis}), {"crs": "EPSG:3995"}


def test_components_along_a_grid_are_turned_wherever_they_leave_it(along_the_grid, tmp_path):
    data, options = along_the_grid
    data.uhwt.fit(list(data), method="kriging", **options).save(tmp_path / "model.nc")
    fit = uhwt.load(tmp_path / "model.nc")
    np.testing.assert_allclose(fit.predict().to_array(), data.to_array(), atol=0.3)
    turned = fit.predict(lon=[0, 90], lat=[84, 84])
    np.testing.assert_allclose(turned.to_array(), [[10, 0], [0, -10]], atol=0.3)
    assert turned.x_wind.standard_name == "eastward_wind"
    with pytest.raises(ValueError, match="Ask the fit of both components"):
        fit["x_wind"].predict(lon=[0], lat=[84])
    cell = data.uhwt.regrid(list(data), resolution=4, region=(88, 92, 82, 86), **options)
    np.testing.assert_allclose(cell.to_array().squeeze(), [0, -10], atol=0.3)


def test_speed_and_direction_come_back_as_given_and_are_summed_as_components():
    data = winds(gaps=0)
    polar = xr.Dataset(
        {
            "speed": np.hypot(data.u, data.v).assign_attrs(standard_name="wind_speed"),
            "bearing": np.degrees(np.arctan2(-data.u, -data.v)) % 360,
        }
    )
    polar.bearing.attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    fit = polar.uhwt.fit(["bearing", "speed"], method="kriging")
    found = fit.predict(lon=[90], lat=[0])
    np.testing.assert_allclose(
        [found.speed.item(), np.cos(np.radians(found.bearing.item()))], [10, 1], rtol=0.05
    )
    assert fit.area_mean((80, 100, -20, 20)).v_mean == pytest.approx(-10, abs=0.4)
    assert fit["v"].predict(lon=[90], lat=[0]).item() == pytest.approx(-10, abs=0.4)


def test_the_command_differentiates_on_a_mesh(run, capsys):
    ball = pv.Icosphere(nsub=2)
    ball["flow"] = np.cross([0, 0, 1], ball.points)
    ball.save("ball.vtp")
    assert not run("fit ball.vtp --kind vector --method kriging --vorticity --output a.vtp")
    np.testing.assert_allclose(pv.read("a.vtp")["vorticity"], 2 * ball.points[:, 2], atol=0.15)
    assert run("fit ball.vtp --vorticity --output a.vtp") == 2
    assert "with --kind vector" in capsys.readouterr().err
