"""Gaps that a file declares, for which netCDF4 is the reference, and those that it does not."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.dummy import DummyRegressor

import uhwt  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "unsigned i1", "unsigned i2", "Unsigned i2"]
MARKINGS = ["_FillValue", "missing_value", "default", "valid_range", "valid_min", "valid_max"]


def observed(source, **options):
    return source.uhwt.fit(method=DummyRegressor(), **options).observed


def write_raw(path, grid, stored, fill=None, **attrs):
    grid.drop_vars("t").to_netcdf(path)
    with netCDF4.Dataset(path, "a") as file:
        variable = file.createVariable("t", stored.dtype, grid.t.dims, fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable[:] = stored
        variable.setncatts(attrs)


def write_packed(path, grid, kind, marking, rng):
    """Write the grid in some packing, with its gaps marked in some way. Return the packing's step."""
    dtype = np.dtype(kind[-2:])
    meant = np.dtype(f"u{dtype.itemsize}") if "nsigned" in kind else dtype
    least, most = (
        (-3e4, 3e4) if dtype.kind == "f" else (max(np.iinfo(meant).min, -1e6), min(np.iinfo(meant).max, 1e6))
    )
    low, high = least + 5, most - 5
    scale = rng.choice([np.float32, np.float64])(rng.choice([-6, 6]) / (high - low))
    offset = type(scale)(-scale * (low + high) / 2)
    numbers = ((grid.t.fillna(0).values - offset) / scale).round()

    def stored(values):
        return np.array(values).astype(meant).view(dtype)

    code = least + 2 if marking == "valid_min" else most - 2
    attrs = {"scale_factor": scale, "add_offset": offset} | {
        "missing_value": {"missing_value": stored(code)},
        "valid_range": {"valid_range": stored([low, high])},
        "valid_min": {"valid_min": stored(low)},
        "valid_max": {"valid_max": stored(high)},
    }.get(marking, {})
    if "nsigned" in kind:
        attrs["_Unsigned"] = "true" if kind[0] == "u" else "True"
    mark = dtype.type(netCDF4.default_fillvals[kind[-2:]]) if marking == "default" else stored(code)
    values = np.where(grid.t.isnull(), mark, stored(numbers))
    write_raw(path, grid, values, mark if marking == "_FillValue" else None, **attrs)
    return abs(scale)


@pytest.mark.parametrize("kind", TYPES)
def test_any_packing_and_marking_gives_the_same_fit_and_an_output_that_reads_back(grid, tmp_path, kind):
    rng, path = np.random.default_rng(TYPES.index(kind)), tmp_path / "in.nc"
    for marking in MARKINGS:
        if marking == "default" and kind.endswith("1"):
            continue
        step = write_packed(path, grid, kind, marking, rng)
        with netCDF4.Dataset(path) as file:
            reference = grid.t.copy(data=file["t"][:].astype(float).filled(np.nan))
        assert_allclose(reference, grid.t, atol=step + 1e-5)
        for opening in ({}, {"mask_and_scale": False}, {"chunks": {"lat": 7}}):
            with xr.open_dataset(path, **opening) as source:
                assert_allclose(observed(source), reference, atol=1e-5, err_msg=f"{marking} {opening}")
        filled = xr.load_dataset(path).uhwt.fill(method="tree", max_depth=2)
        assert_allclose(filled, reference.uhwt.fill(method="tree", max_depth=2), atol=1e-4)
        filled.to_netcdf(tmp_path / "out.nc")
        with netCDF4.Dataset(tmp_path / "out.nc") as file:
            assert_array_equal(file["t"][:].filled(np.nan), filled)
        assert_array_equal(observed(xr.load_dataset(tmp_path / "out.nc")), filled)


@pytest.mark.parametrize(("dtype", "fill", "value"), [("u1", None, 255), ("i2", -1, -32767)])
def test_the_default_fill_is_data_in_bytes_and_beside_a_declared_one(grid, tmp_path, dtype, fill, value):
    stored = np.linspace(value, 0, grid.t.size).reshape(grid.t.shape).astype(dtype)
    write_raw(tmp_path / "in.nc", grid, stored, fill)
    assert_array_equal(observed(xr.load_dataset(tmp_path / "in.nc")), stored)


@pytest.mark.parametrize("limits", [[-3.0, 3.0], [-2.95, 2.95], [-300.0, 300.0]])
def test_a_range_of_floats_on_packed_integers_is_read_in_the_units_that_fit(grid, tmp_path, limits):
    stored = (100 * grid.t.fillna(4)).round().values.astype("i2")
    write_raw(tmp_path / "in.nc", grid, stored, scale_factor=0.01, valid_range=limits)
    assert_allclose(observed(xr.load_dataset(tmp_path / "in.nc")), grid.t, atol=0.01)


def test_codes_outside_the_range_are_gaps_in_covariates_weights_and_plain_arrays(grid):
    coded = grid.t.fillna(254).assign_attrs(valid_range=[-5, 5])
    assert_array_equal(observed(coded), grid.t)
    assert_array_equal(
        coded.uhwt.fill(dims="lon", method="tree"), grid.t.uhwt.fill(dims="lon", method="tree")
    )
    source = grid.assign(u=grid.t.fillna(0), c=coded, w=abs(coded).assign_attrs(valid_max=5))
    options = {"var": "u", "method": "tree", "covariates": "c", "weights": "w"}
    clean = source.assign(c=grid.t, w=abs(grid.t))
    assert_array_equal(source.uhwt.fit(**options).predict(), clean.uhwt.fit(**options).predict())
    assert coded.max() == 254


@pytest.mark.parametrize("shift", [-2.5, 273.15])
def test_a_range_that_arithmetic_left_behind_masks_nothing(grid, shift):
    converted = (grid.t + shift).assign_attrs(valid_range=[-3.0, 3.0])
    with pytest.warns(UserWarning, match="outside its valid_range"):
        filled = converted.uhwt.fill(method="tree")
    assert_array_equal(filled.where(grid.t.notnull()), converted)
    assert "valid_range" not in filled.attrs


@pytest.mark.parametrize(("shift", "told"), [(273.15, "are being used"), (2.5, "are read as gaps")])
def test_arithmetic_in_place_on_a_range_is_reported(grid, tmp_path, shift, told):
    write_raw(tmp_path / "in.nc", grid, grid.t.values, valid_range=[-3.0, 3.0])
    source = xr.load_dataset(tmp_path / "in.nc")
    source["t"] += shift
    with pytest.warns(UserWarning, match=told):
        kept = observed(source)
    assert_array_equal(kept, source.t.where((source.t <= 3) | (shift > 6)))


def test_a_range_is_kept_only_by_results_that_lie_inside_it(grid):
    fit = grid.t.assign_attrs(valid_min=-3.0).uhwt.fit(
        method=DummyRegressor(strategy="constant", constant=-4), bounds=None
    )
    assert fit.observed.valid_min == -3
    assert "valid_min" not in fit.fill().attrs
    assert grid.t.assign_attrs(valid_min=-3.0).uhwt.fill(method="tree").valid_min == -3


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "fills", [[-99], [-9.99e8], [-1.6375e30], [1.70141e38], [0], [-7777, -6666], [-9e33, 555]]
)
def test_any_repeated_value_far_from_the_rest_is_reported(grid, fills, dtype):
    clean = (grid.t + 280).astype(dtype)
    source = clean.fillna(clean.copy(data=np.resize(np.array(fills, dtype), clean.shape)))
    with pytest.warns(UserWarning, match="undeclared fill value") as caught:
        observed(source, outliers="keep")
    advised = np.array(str(caught[0].message).split("missing_value=")[1].strip("[].").split(","), float)
    assert_array_equal(observed(source, missing_value=advised), clean)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng, n: rng.integers(0, 2, n),
        lambda rng, n: rng.choice([1, 2, 3, 200], n),
        lambda rng, n: (rng.gamma(0.3, 20, n) * (rng.random(n) < 0.2)).round(1),
        lambda rng, n: np.repeat(rng.lognormal(0, 1, n // 2), 2),
        lambda rng, n: rng.normal(90, 8, n).clip(max=99).round(),
    ],
    ids=["mask", "classes", "rain", "long tail", "humidity"],
)
def test_ordinary_repeats_are_not_reported(grid, make):
    for seed in range(5):
        values = make(np.random.default_rng(seed), grid.t.size).reshape(grid.t.shape)
        assert_array_equal(observed(grid.t.copy(data=values)), values)


def curvilinear(west, south, signal):
    lon, lat = np.meshgrid(np.arange(west, west + 12.0), np.arange(south, south + 10.0))
    return xr.DataArray(
        signal(lon, lat), {"nav_lon": (("y", "x"), lon), "nav_lat": (("y", "x"), lat)}, ("y", "x")
    )


@pytest.mark.parametrize("mark", [0, -1])
@pytest.mark.parametrize(("west", "south", "side"), [(5, 44, 3), (5, 44, 1), (-6.5, -4.5, 3)])
def test_placeholders_are_no_positions(signal, mark, west, south, side):
    sea = curvilinear(west, south, signal)
    expected = sea.uhwt.fit(method="tree").predict(resolution=1)
    sea.nav_lon[:side, :side] = sea.nav_lat[:side, :side] = mark
    sea[:side, :side] = np.nan
    with pytest.warns(UserWarning, match=f"Dropped {side**2} of 120 positions"):
        fit = sea.uhwt.fit(method="tree")
    assert fit.predict(resolution=1).coords.identical(expected.coords)
    assert int(fit.predict().isnull().sum()) == side**2


def test_stations_at_null_island_are_dropped_only_far_from_the_others(signal):
    def listed(south):
        rows = curvilinear(-6, south, signal).stack(station=["y", "x"]).drop_vars(["station", "y", "x"])
        rows.nav_lon[:3] = rows.nav_lat[:3] = 0
        return rows

    with pytest.warns(UserWarning, match="Dropped 3 of 120"):
        listed(44).uhwt.fit(method="tree")
    assert listed(-5).uhwt.fit(method="tree").predict().notnull().all()
    assert curvilinear(0, 0, signal).uhwt.fit(method="tree").predict().notnull().all()
