"""Public files of many conventions go through ``uhwt fit`` with no help in reading them."""

import shutil
from itertools import compress
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from uhwt import read_table
from uhwt.io.netcdf import open_netcdf

FIELDS = {
    "gistemp/amaps_1970-11.nc": "TEMPANOMALY",
    "gistemp/amaps_2000-2020_annual_mean.nc": "TEMPANOMALY",
    "gistemp/amaps_2023-11.nc": "TEMPANOMALY",
    "gistemp/amaps_airs_2022-06.txt": "array(i,j)",
    "gistemp/amaps_trend_1957-2020.txt": "array(i,j)",
    "gistemp/gistemp250_slice_geoio.nc": "tempanomaly",
    "gistemp/gistemp_v3_annual_1951-2018.nc": "tempanomaly",
    "masks/etopo60.cdf": "ROSE",
    "masks/landsea.nc": "LSMASK",
    "netcdf/95031800_sao.cdf": "T",
    "netcdf/A1B_north_america.nc": "air_temperature",
    "netcdf/absolute.nc": "tem",
    "netcdf/camse_unstructured_grid.nc": "T850",
    "netcdf/era5_1995-07-14T12.nc": "t2m",
    "netcdf/hgt.nc": "HGT",
    "netcdf/mpas_QU_1920km.nc": "areaCell",
    "netcdf/orca2_votemper.nc": "votemper",
    "netcdf/rotated_pole.nc": "air_pressure_at_sea_level",
    "netcdf/sstdata_netcdf.nc": "sst",
    "netcdf/triangular_grid_ICON.nc": "S",
    "netcdf/ww3_gbl_tri_hs.nc": "hs",
    "stations/airs_co2_2003-05-01.csv": "co2avgret",
    "stations/ghcn_v4_inventory.csv": "BI",
    "stations/north_american_rainfall.csv": "precip",
    "stations/texas-wind.csv": "air_temperature_c",
}


def hide_cells(path, var, copy):
    """Copy a netCDF file with a fifth of one variable marked as missing. Return a mask of those."""
    shutil.copyfile(path, copy)
    with netCDF4.Dataset(copy, "r+") as file:
        variable = file[var]
        variable.set_auto_maskandscale(False)
        if not {"_FillValue", "missing_value"} & set(variable.ncattrs()):
            variable.missing_value = variable.dtype.type(-128)
        is_hidden = np.random.default_rng(0).random(variable.shape) < 0.2
        mark = variable._FillValue if "_FillValue" in variable.ncattrs() else variable.missing_value
        variable[...] = np.where(is_hidden, mark, variable[...])
    return is_hidden


def hide_rows(path, n_rows, copy):
    """Copy a table without a fifth of its rows. Return a mask of those."""
    lines, is_hidden = path.read_bytes().rstrip().splitlines(), np.random.default_rng(0).random(n_rows) < 0.2
    copy.write_bytes(b"\n".join([*lines[:-n_rows], *compress(lines[-n_rows:], ~is_hidden)]))
    return is_hidden


@pytest.mark.parametrize(("name", "var"), FIELDS.items())
def test_hidden_values_of_a_real_file_are_predicted_and_mapped(uhwt, data_dir, name, var):
    path = data_dir / name
    copy = Path(f"holed{path.suffix}")
    if path.suffix in (".csv", ".txt"):
        truth, options = read_table(path)[var], ["--target", path]
        is_hidden = hide_rows(path, truth.size, copy)
    else:
        truth = open_netcdf(path)[var]
        is_hidden = xr.DataArray(hide_cells(path, var, copy), dims=truth.dims)
        options = ["--isel", "time=-2:"] if truth.sizes.get("time", 0) > 2 else []
        truth, is_hidden = (
            each.isel(time=slice(-2, None), missing_dims="ignore") for each in (truth, is_hidden)
        )
    # Only the reading is tested here, so the quickest learner will do for a large grid or mesh.
    # tests/fields/test_field_real_files.py gives such files to the default fit.
    if path.suffix not in (".csv", ".txt") and truth.size > 10_000:
        options += ["--method", "tree"]
    uhwt("fit --output out.nc --plot map.png --var", var, copy, *options)
    fitted = xr.load_dataset("out.nc", decode_times=False)[var]
    assert fitted.sizes == truth.sizes
    # The mean scores 1, and so would a fit on misread positions.
    errors = (fitted.values - truth.values)[np.asarray(is_hidden)]
    assert np.sqrt(np.nanmean(errors**2)) < 0.9 * np.nanstd(truth.values)
    assert Path("map.png").stat().st_size > 10_000
