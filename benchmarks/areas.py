"""Conservative regridding beside CDO's, and the means of all countries beside that of the globe."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyvista as pv
import xarray as xr
from problems import DATA
from report import least_run, print_section, timed
from scipy.spatial import ConvexHull

import uhwt
from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, lon_lat, unit_vectors


def relief(step):
    lon, lat = np.arange(step / 2, 360, step), np.arange(step / 2 - 90, 90, step)
    source = xr.load_dataset(DATA / "masks/etopo60.cdf").ROSE.uhwt.regrid(
        resolution=1, region=(0, 360, -90, 90)
    )
    fine = source.sel(lon=lon, lat=lat, method="nearest").astype(float)
    return xr.Dataset({"z": fine.variable}, {"lon": ("lon", lon, LON_ATTRS), "lat": ("lat", lat, LAT_ATTRS)})


def triangles(count):
    """Return the triangles of a Fibonacci lattice, with their corners as CDO reads them."""
    steps = np.arange(count // 2 + 2) + 0.5
    points = unit_vectors(
        steps * 180 * (3 - np.sqrt(5)) % 360, np.degrees(np.arcsin(2 * steps / len(steps) - 1))
    )
    faces = ConvexHull(points).simplices
    faces = np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])
    centres = lon_lat(pv.PolyData.from_regular_faces(points, faces).cell_centers().points)
    mesh = xr.Dataset({"z": ("cell", np.zeros(count))})
    for name, attrs, centre, corner in zip(
        ("lon", "lat"), (LON_ATTRS, LAT_ATTRS), centres, lon_lat(points), strict=True
    ):
        mesh.coords[name] = "cell", centre, attrs | {"bounds": f"{name}_bnds"}
        mesh[f"{name}_bnds"] = xr.Variable(("cell", "corner"), corner[faces], encoding={"coordinates": None})
    return mesh


def compare(name, source, var, target):
    cores = str(len(os.sched_getaffinity(0)))
    ours = least_run(
        sys.executable,
        "-m",
        "uhwt",
        "regrid",
        source,
        "--var",
        var,
        "--target",
        target,
        "--output",
        "ours.nc",
    )
    theirs = least_run("cdo", "-s", "-P", cores, f"remapcon,{target}", source, "theirs.nc")
    found, expected = (xr.load_dataset(each)[var].values for each in ("ours.nc", "theirs.nc"))
    errors = (found - expected) / expected.std()
    return name, *ours, *theirs, f"{np.sqrt(np.mean(errors**2)):.0e}", f"{np.abs(errors).max():.0e}"


def regridding():
    icon = str(DATA / "netcdf/triangular_grid_ICON.nc")
    for step in (0.8, 0.25, 1, 2.5):
        relief(step).to_netcdf(f"{step}.nc")
    for count in (10_000, 100_000):
        triangles(count).to_netcdf(f"mesh{count}.nc")
    yield compare("1° to 2.5°", "1.nc", "z", "2.5.nc")
    yield compare("1° to ICON", "1.nc", "z", icon)
    yield compare("ICON to 2.5°", icon, "S", "2.5.nc")
    yield compare("0.8° to 10,000 triangles", "0.8.nc", "z", "mesh10000.nc")
    yield compare("0.25° to 100,000 triangles", "0.25.nc", "z", "mesh100000.nc")


def least_time(action, *arguments, **keywords):
    return min(timed(action, *arguments, **keywords)[1] for _ in range(3))


def growth():
    for source, target in (("0.8.nc", "mesh10000.nc"), ("0.25.nc", "mesh100000.nc")):
        field, mesh = uhwt.read_netcdf(source).load(), uhwt.read_netcdf(target).load()
        yield f"{field.z.size:,}", f"{mesh.z.size:,}", least_time(field.uhwt.regrid, target=mesh)


def countries():
    for name in ("amaps_2023-11", "amaps_1970-11"):
        fit = xr.load_dataset(DATA / f"gistemp/{name}.nc").uhwt.fit()
        regions = DATA / "regions/ne_110m_admin_0_countries.json"
        count = int(fit.area_mean(regions)["upper"].count())
        yield name, least_time(fit.area_mean), count, least_time(fit.area_mean, regions)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        header = ["task", "uhwt, s", "GB", "CDO, s", "GB", "RMS difference", "largest"]
        print_section("The commands; differences are in units of the field's sd", header, regridding())
        print_section("In a running Python", ["old cells", "new cells", "s"], growth())
        os.chdir(Path.home())
    print_section("Area means", ["map", "globe, s", "countries", "all of them, s"], countries())
