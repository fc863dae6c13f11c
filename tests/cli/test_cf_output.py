"""What we write stands alone, and passes netCDF4, the IOOS checker of CF, and CDO."""

import re
import shutil
import subprocess
import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import uhwt as library

FOREST = "--method forest --set n_estimators=20 --interval 0.9"
EAST = {"standard_name": "longitude", "units": "degrees_east"}
NORTH = {"standard_name": "latitude", "units": "degrees_north"}
LINKS = [
    "bounds",
    "climatology",
    "ancillary_variables",
    "cell_measures",
    "grid_mapping",
    "mesh",
    "coordinates",
]
LINKS += ["formula_terms", "node_coordinates", "face_node_connectivity", "face_coordinates"]


def field(dims, shape, **attrs):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(shape) < 0.2, np.nan, rng.choice([0.0, 0.3, 1.0], shape))
    described = {"standard_name": "sea_ice_area_fraction", "long_name": "ice", "units": "1"}
    return xr.Variable(dims, values, described | {"valid_range": np.array([0.0, 1.0])} | attrs)


def regular():
    lon, lat, days = np.arange(0.0, 8), np.arange(70.0, 76), np.array([15.0, 45.0])
    clock = {"standard_name": "time", "units": "days since 2000-01-01", "calendar": "standard", "axis": "T"}
    links = {"cell_measures": "area: area", "ancillary_variables": "count", "cell_methods": "time: mean"}
    variables = {
        "t": field(("time", "lat", "lon"), (2, 6, 8), **links),
        "area": (("lat", "lon"), np.ones((6, 8)), {"standard_name": "cell_area", "units": "m2"}),
        "count": (("time", "lat", "lon"), np.ones((2, 6, 8), "i4"), {"long_name": "count", "units": "1"}),
        "time_bnds": (("time", "side"), days[:, None] + [-15, 15]),
        "lon_bnds": (("lon", "side"), lon[:, None] + [-0.5, 0.5]),
        "lat_bnds": (("lat", "side"), lat[:, None] + [-0.5, 0.5]),
    }
    coords = {
        "time": ("time", days, clock | {"bounds": "time_bnds"}),
        "lon": ("lon", lon, EAST | {"bounds": "lon_bnds", "axis": "X"}),
        "lat": ("lat", lat, NORTH | {"bounds": "lat_bnds", "axis": "Y"}),
    }
    return xr.Dataset(variables, coords)


def external():
    return regular().drop_vars("area").assign_attrs(external_variables="area")


def projected():
    mapping = {
        "grid_mapping_name": "lambert_azimuthal_equal_area",
        "false_easting": 0.0,
        "false_northing": 0.0,
    }
    mapping |= {"longitude_of_projection_origin": 10.0, "latitude_of_projection_origin": 70.0}
    axes = {
        name: (
            name,
            1e4 * np.arange(size),
            {"standard_name": f"projection_{name}_coordinate", "units": "m", "axis": name.upper()},
        )
        for name, size in (("y", 6), ("x", 8))
    }
    return xr.Dataset(
        {"t": field(("y", "x"), (6, 8), grid_mapping="crs"), "crs": ((), np.int32(0), mapping)}, axes
    )


def cells():
    lon, lat = np.random.default_rng(1).uniform((0, 70), (8, 76), (40, 2)).T
    corners = {
        "lon_bnds": (("cell", "corner"), lon[:, None] + [-0.1, 0.1, 0]),
        "lat_bnds": (("cell", "corner"), lat[:, None] + [-0.1, -0.1, 0.1]),
    }
    coords = {
        "lon": ("cell", lon, EAST | {"bounds": "lon_bnds"}),
        "lat": ("cell", lat, NORTH | {"bounds": "lat_bnds"}),
    }
    return xr.Dataset({"t": field(["cell"], 40), **corners}, coords)


def ugrid():
    source = cells()
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": np.int32(2),
        "node_coordinates": "node_lon node_lat",
    }
    topology |= {"face_node_connectivity": "faces", "face_coordinates": "lon lat"}
    return source.assign(
        t=source.t.assign_attrs(mesh="mesh", location="face"),
        mesh=((), np.int32(0), topology),
        faces=(
            ("cell", "corner"),
            np.arange(120, dtype="i4").reshape(40, 3),
            {"cf_role": "face_node_connectivity"},
        ),
        node_lon=("node", source.lon_bnds.values.ravel(), EAST),
        node_lat=("node", source.lat_bnds.values.ravel(), NORTH),
    )


def write_input(make):
    about = {"Conventions": "CF-1.8", "title": "Ice", "history": "made up", "institution": "none"}
    source = make().assign_attrs(about)
    for name, variable in source.variables.items():
        if name != "t":
            variable.encoding = {"_FillValue": None, "coordinates": None}
    source.to_netcdf("in.nc")
    return source


def assert_stands_alone(path):
    with netCDF4.Dataset(path) as file, xr.open_dataset(path, decode_times=False) as dataset:
        known = {*file.variables, *getattr(file, "external_variables", "").split()}
        for name, variable in file.variables.items():
            named = " ".join(getattr(variable, key, "") for key in LINKS)
            assert set(re.sub(r"\S+:", "", named).split()) <= known, name
            assert getattr(variable, "grid_mapping", None) not in getattr(variable, "coordinates", "").split()
            if np.dtype(variable.dtype).kind == "f":
                assert_array_equal(np.ma.filled(variable[...], np.nan), dataset[name], name)


def cf_complaints(path):
    from compliance_checker.suite import CheckSuite

    with netCDF4.Dataset(path) as file, warnings.catch_warnings(action="ignore"):
        CheckSuite.load_all_available_checkers()
        checker = file.Conventions.split()[0].lower().replace("-", ":")
        results, errors = CheckSuite().run_all(file, [checker], skip_checks=[])[checker]
    assert not errors
    failed = [result for result in results if result.value is False or np.ptp(np.array(result.value, int))]
    return {message for result in failed for message in result.msgs}


def cdo_warnings(path):
    run = subprocess.run(["cdo", "sinfon", path], capture_output=True, text=True, check=False)
    return {line for line in (run.stdout + run.stderr).splitlines() if "warning" in line.lower()} | {
        run.returncode
    }


needs_cdo = pytest.mark.skipif(shutil.which("cdo") is None, reason="CDO is not installed")
each_layout = pytest.mark.parametrize("make", [regular, external, projected, cells, ugrid])


@each_layout
@pytest.mark.parametrize("where", ["--keep-observed", "--resolution 1"])
def test_a_compliant_input_gives_a_compliant_output(uhwt, make, where):
    write_input(make)
    uhwt(f"fit in.nc --var t {FOREST} {where} --output out.nc --model model.nc")
    uhwt("predict model.nc --output saved.nc")
    # The checker does not know UGRID's roles.
    allowed = cf_complaints("in.nc")
    assert make is ugrid or not allowed
    for path in ("out.nc", "saved.nc"):
        assert_stands_alone(path)
        assert cf_complaints(path) <= allowed


@needs_cdo
@each_layout
def test_cdo_has_no_new_warning(uhwt, make):
    write_input(make)
    for where in ("--keep-observed", "--resolution 1"):
        uhwt(f"fit in.nc --var t {FOREST} {where} --output out.nc")
        assert cdo_warnings("out.nc") <= cdo_warnings("in.nc") | {0}


@each_layout
def test_what_describes_the_cells_comes_along(uhwt, make):
    source = write_input(make)
    uhwt(f"fit in.nc --var t {FOREST} --output out.nc")
    out = xr.load_dataset("out.nc", decode_times=False)
    assert set(out.variables) == {*source.variables, "t_lower", "t_upper"} - {"count"}
    for name in set(source.variables) - {"t", "count"}:
        assert_array_equal(out[name], source[name])
    for key in {"cell_measures", "grid_mapping", "mesh", "location"} & set(source.t.attrs):
        assert out.t.attrs[key] == out.t_upper.attrs[key] == source.t.attrs[key]
    assert out.institution == "none"
    assert out.history.startswith("made up\nuhwt")


@each_layout
@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_a_result_stands_alone_when_xarray_writes_it(uhwt, make, decode_coords):
    write_input(make)
    with warnings.catch_warnings(action="ignore"):  # xarray misses the external area
        source = xr.load_dataset("in.nc", decode_coords=decode_coords)
    before = source.copy(deep=True)
    fit = source.uhwt.fit("t", method="forest", n_estimators=20)
    for result in (fit.predict(), fit.predict(source), fit.predict(resolution=1), fit.predict_interval()):
        result.to_netcdf("out.nc")
        assert_stands_alone("out.nc")
        library.write(result, "out.nc", cell_bounds_from=source)
        assert_stands_alone("out.nc")
    assert source.identical(before)
    assert all(
        each.encoding.keys() == before[name].encoding.keys() for name, each in source.variables.items()
    )


def test_a_filled_field_keeps_the_bounds_of_its_dataset_and_is_written_without_them(uhwt):
    source = regular()
    source["t"] = source.uhwt.fill("t", method="tree")
    assert source.lat.bounds == "lat_bnds"
    library.write(source.t, "out.nc")
    assert_stands_alone("out.nc")


def test_bounds_that_concat_gave_a_time_and_objects_in_attributes_are_written(uhwt):
    source = regular().drop_vars(["time", "time_bnds"]).isel(time=0)
    source = xr.concat([source, source], pd.Index([1, 2], name="run"), data_vars="all")
    source.t.attrs["projection"] = object
    library.write(source.uhwt.fill("t", method="tree"), "out.nc", cell_bounds_from=source)
    out = xr.load_dataset("out.nc")
    assert out.lat_bnds.dims == ("lat", "side")
    assert out.t.projection == str(object)


def test_every_real_netcdf_file_gives_an_output_that_reads_back(uhwt, data_dir):
    paths = [path for path in sorted(data_dir.rglob("*")) if path.suffix in (".nc", ".nc4", ".cdf")]
    assert paths
    for path in paths:
        with library.read_netcdf(path) as source:
            var = FIELDS.get(path.name)
            options = ["--var", var] * bool(var) + ["--isel", "time=-1:"] * ("time" in source.dims)
        said = uhwt("fit --method tree --set max_depth=2 --outliers keep --output out.nc", path, *options).err
        expected = "Dropped 530 of 2084", *["is one component of a vector"] * (var in ("u", "uwnd"))
        assert [line for line in said.splitlines() if not any(each in line for each in expected)] == [], (
            path.name
        )
        assert_stands_alone("out.nc")
        if path.name == "radolan_hour.nc4":  # A few leaves of mostly dry cells look like fill values.
            continue
        again = uhwt("fit out.nc --method tree --set max_depth=0 --outliers keep").err
        assert not again.replace(said, ""), path.name
        if shutil.which("cdo"):
            assert cdo_warnings("out.nc") <= cdo_warnings(path) | {0}, path.name


FIELDS = {
    "95031800_sao.cdf": "T",
    "alboran_sst.nc": "sst",
    "crutem3_boxmeans.nc": "anom",
    "era5_1995-07-14T12.nc": "t2m",
    "gfs_10m_wind_2014.nc4": "u",
    "heaton_satellite.nc": "masked",
    "heaton_simulated.nc": "masked",
    "mpas_QU_1920km.nc": "areaCell",
    "ncep_200hpa_monthly_uv.nc4": "uwnd",
    "storm_1996_6hourly.nc4": "p",
    "triangular_grid_ICON.nc": "S",
    "ww3_gbl_tri_hs.nc": "hs",
}
