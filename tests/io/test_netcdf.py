import netCDF4
import numpy as np
import pytest
import xarray as xr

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
