"""Real files are read as what they are."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from sklearn.dummy import DummyRegressor

import uhwt
from uhwt.io.netcdf import open_netcdf

FILES = {
    "gistemp/amaps_2023-11.nc": (None, "global"),
    "gistemp/gistemp_v3_annual_1951-2018.nc": (None, "global"),
    "masks/etopo60.cdf": (None, "'ETOPO60X'"),
    "masks/landsea.nc": (None, "global"),
    "netcdf/A1B_north_america.nc": (None, "longitude 225 to 315"),
    "netcdf/absolute.nc": (None, "global"),
    "netcdf/camse_unstructured_grid.nc": (None, "48,602"),
    "netcdf/era5_1995-07-14T12.nc": ("t2m", "longitude -125 to -66"),
    "netcdf/hgt.nc": (None, "repeats of a place merged"),
    "netcdf/mpas_QU_1920km.nc": ("areaCell", "converted from radians"),
    "netcdf/orca2_votemper.nc": (None, "curvilinear"),
    "netcdf/rotated_pole.nc": (None, "converted by the grid mapping"),
    "netcdf/sstdata_netcdf.nc": (None, "repeats of a place merged"),
    "netcdf/triangular_grid_ICON.nc": ("S", "converted from radians"),
    "netcdf/ww3_gbl_tri_hs.nc": ("hs", "16,160"),
}


@pytest.mark.parametrize("name", FILES)
def test_hidden_values_of_a_file_are_predicted_written_and_saved(data_dir, tmp_path, name):
    var, fact = FILES[name]
    with (
        open_netcdf(data_dir / name) as source,
        warnings.catch_warnings(action="error", category=UserWarning),
    ):
        warnings.filterwarnings("ignore", "'S' has .* outliers")  # the islands of ICON, with a salinity of 0
        source = source.isel(time=slice(2), missing_dims="ignore")
        truth = source.uhwt.fit(var, method=DummyRegressor()).observed
        is_hidden = np.random.default_rng(0).random(truth.shape) < 0.2
        holed = truth.variable.copy(data=np.where(is_hidden, np.nan, truth))
        fit = source.assign({truth.name: holed}).uhwt.fit(var)
    assert fact in repr(fit)
    fitted = fit.predict()
    assert fitted.notnull().all()
    # Each slice's own mean scores 1, and so would a fit on misread positions.
    spread = (truth - truth.mean(set(truth.dims) - set(fit.slice_dims))).std()
    most = 0.9 if truth.size < 200 else 0.7  # so few cells hardly resolve their field
    assert np.sqrt(np.nanmean((fitted - truth).values[is_hidden] ** 2)) < most * spread
    for result in (fitted, fit.predict(resolution=5)):
        result.to_netcdf(tmp_path / "out.nc")
        with open_netcdf(tmp_path / "out.nc") as written:
            assert_array_equal(written[fit.name], result)
    fit.save(tmp_path / "model.nc")
    xr.testing.assert_identical(uhwt.load(tmp_path / "model.nc").predict(), fitted)


def test_the_rotated_grid_covers_europe_and_the_atlantic(data_dir):
    fit = xr.load_dataset(data_dir / "netcdf/rotated_pole.nc").uhwt.fit(method="tree")
    # Reykjavík and Paris, then where the rotated axes would lie if read as degrees.
    near = fit.predict(lon=[-21.9, 2.35, -10], lat=[64.1, 48.9, -10], max_distance_km=200).notnull()
    assert near.values.tolist() == [True, True, False]


def test_station_reports_without_a_position_are_dropped(data_dir):
    with open_netcdf(data_dir / "netcdf/95031800_sao.cdf") as source:
        placed = (abs(source.lon) <= 180) & source.lat.notnull()
        with pytest.warns(UserWarning, match=f"Dropped {int((~placed).sum())} of 2084"):
            assert_array_equal(source.uhwt.fit("T", method="tree").predict().notnull(), placed)


def test_sparse_months_are_filled_and_an_empty_one_is_left(data_dir):
    source = xr.load_dataset(data_dir / "gistemp/gistemp250_slice_geoio.nc")
    source.tempanomaly[7] = np.nan
    with pytest.warns(UserWarning, match="1 of 100 slices of 'tempanomaly' have no valid value"):
        filled = source.uhwt.fill(method="tree")
    assert_array_equal(filled.notnull().all(["lat", "lon"]), source.tempanomaly.notnull().any(["lat", "lon"]))


def test_the_unknown_elevation_of_the_station_inventory_is_noticed(data_dir):
    table = uhwt.read_table(data_dir / "stations/ghcn_v4_inventory.csv")
    with pytest.warns(UserWarning, match="missing_value=9999"):
        table.uhwt.fit("Elev-m", method="tree")
    assert np.max(table.uhwt.fill("Elev-m", method="tree", missing_value=9999)) < 6000
