import netCDF4
import numpy as np
import pytest
import xarray as xr

import uhwt
from uhwt.io.netcdf import open_netcdf


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, kind, unlimited):
    path = tmp_path / "field.nc"
    field = xr.Dataset(
        {"t": (("time", "x"), np.ones((5, 40)), {"units": "°C"})}, attrs={"note": "long " * 200}
    )
    field.to_netcdf(path, format=kind, unlimited_dims=unlimited)
    with open_netcdf(path) as whole:
        xr.testing.assert_identical(whole, field)
    path.write_bytes(path.read_bytes()[:-16])
    with pytest.raises(ValueError, match="truncated"):
        open_netcdf(path)


def test_a_huge_axis_is_refused_unread(tmp_path):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        file.createDimension("time", 10**14)
        file.createVariable("time", "f8", ["time"], chunksizes=[100])
    with pytest.raises(ValueError, match="its axis 'time' would take 800 TB"):
        open_netcdf(tmp_path / "huge.nc")


@pytest.mark.parametrize(
    ("names", "lons", "units"),
    [
        (("lon", "lat"), [1, 50], "degrees_east"),
        (("lonCell", "latCell"), [1, 5], "radian"),
        (("lon", "lat"), [1, 5], None),
    ],
)
def test_positions_are_written_with_the_units_that_are_certain(tmp_path, names, lons, units):
    source = xr.Dataset({"t": ("cell", [1.0, 2.0])}, {names[0]: ("cell", lons), names[1]: ("cell", [0, 1])})
    uhwt.write(source, tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc")[names[0]].attrs.get("units") == units
    assert not source[names[0]].attrs
