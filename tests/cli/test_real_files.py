"""Public files of many conventions go through ``uhwt fit`` with no help but the variable's name."""

from pathlib import Path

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


@pytest.mark.parametrize(("name", "var"), FIELDS.items())
def test_a_real_file_gives_a_field_like_its_own_and_a_map(uhwt, data_dir, name, var):
    path = data_dir / name
    uhwt("fit --method tree --output out.nc --plot map.png --var", var, path)
    source = (read_table(path) if path.suffix in (".csv", ".txt") else open_netcdf(path))[var]
    fitted = xr.load_dataset("out.nc", decode_times=False)[var]
    assert fitted.sizes == source.sizes
    assert np.nanmean((fitted.values - source.values) ** 2) <= np.nanvar(source.values)
    assert Path("map.png").stat().st_size > 10_000
