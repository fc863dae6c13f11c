"""Each public table and mesh goes through ``uhwt fit`` to an output that reads back."""

from pathlib import Path

import numpy as np
import pytest
import pyvista as pv

from uhwt import read_mesh, read_table

QUICK = "--method tree --set max_depth=3"
TABLES = {
    "gistemp/amaps_airs_2022-06.txt": "array(i,j)",
    "gistemp/amaps_trend_1957-2020.txt": "array(i,j)",
    "series/stations_colorado_monthly.csv.gz": "tmax",
    "series/stations_noaa_daily.csv.gz": "tmax",
    "series/stations_ozone2.csv": "ozone",
    "stations/airs_co2_2003-05-01.csv": "co2avgret",
    "stations/ghcn_v4_inventory.csv": "BI",
    "stations/north_american_rainfall.csv": "precip",
    "stations/texas-wind.csv": "air_temperature_c",
}
MESHES = [
    "ant.ply",
    "featuretype.stl",
    "fsaverage5_left_pial.vtp",
    "hand_lowres.obj",
    "spot_quadrangulated.obj",
    "spot_triangulated.obj",
]


@pytest.mark.parametrize(("name", "var"), TABLES.items())
def test_a_table_gives_a_whole_grid(uhwt, data_dir, name, var):
    uhwt(f"fit {QUICK} --resolution 2 --output out.csv --var", var, data_dir / name)
    fitted = read_table("out.csv")[var]
    assert fitted.notnull().all()
    assert fitted.std() > 0


def test_a_table_in_metres_is_refused(uhwt, data_dir):
    assert "metres" in uhwt("fit --var rainfall --lon x --lat y", data_dir / "gaps/sic97.csv", status=2).err


@pytest.mark.parametrize("name", MESHES)
def test_a_mesh_takes_values_and_keeps_its_points_and_cells(uhwt, data_dir, name):
    mesh = read_mesh(data_dir / "meshes" / name)
    assert mesh.area == pytest.approx(pv.read(data_dir / "meshes" / name).area)
    sensors = pv.PolyData(mesh.points)
    sensors["t"] = mesh.points[:, 2].copy()
    sensors.save("sensors.vtp")
    uhwt("fit sensors.vtp --method tree --output out.ply --target", data_dir / "meshes" / name)
    result = read_mesh("out.ply")
    np.testing.assert_array_equal(result.points, mesh.points)
    np.testing.assert_array_equal(result.faces, mesh.faces)
    assert np.std(result["t"] - sensors["t"]) < 0.2 * np.std(sensors["t"])


def test_the_command_writes_dates_in_one_spelling(uhwt):
    Path("in.csv").write_text("date,lon,lat,t\n01/02/2024,10,50,1\n01/03/2024,11,51,2\n")
    assert "--date-format='%d/%m/%Y'" in uhwt(f"fit in.csv {QUICK}").err
    uhwt(f"fit in.csv {QUICK} --date-format %d/%m/%Y --output out.csv")
    assert list(read_table("out.csv").date.values) == ["2024-02-01", "2024-03-01"]
