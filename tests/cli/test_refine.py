from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from matplotlib.image import imread

import uhwt as library
from uhwt.plotting import opengl


@pytest.fixture(autouse=True)
def field(tmp_path):
    coords = {"year": [1990, 2020], "lat": np.arange(-85.0, 90, 10), "lon": np.arange(5.0, 360, 10)}
    grid = xr.Dataset(coords=coords)
    field = (grid.year / 1000 * np.tanh(grid.lat / 20) + np.cos(np.radians(grid.lon))).rename("t")
    field.to_netcdf(tmp_path / "grid.nc")
    samples = pv.Plane(i_resolution=20, j_resolution=20)
    samples["t"] = np.sin(5 * samples.points[:, 0])
    samples.save(tmp_path / "samples.vtp")
    pv.Plane(i_resolution=1, j_resolution=1).save(tmp_path / "coarse.stl")
    return field


@pytest.mark.parametrize("suffix", [".vtp", ".ply", ".nc"])
def test_the_command_writes_what_python_gives(uhwt, field, suffix):
    outcome = uhwt(f"refine grid.nc --tolerance 0.2 --min-angle 10 --sel year=2020 --output mesh{suffix}")
    expected = field.sel(year=2020).uhwt.refine(tolerance=0.2, min_angle=10)
    written = (xr.load_dataset if suffix == ".nc" else library.read_mesh)(f"mesh{suffix}")
    np.testing.assert_array_equal(written["t"], expected["t"])
    assert f"{expected.n_cells} faces" in outcome.out


def test_a_missed_tolerance_is_a_warning_in_flags_and_the_map_is_drawn(uhwt):
    outcome = uhwt("refine grid.nc --tolerance 0.001 --max-faces 100 --plot map.png")
    assert "--max-faces=100 was reached" in outcome.err
    assert imread("map.png").std() > 0.1


def test_a_saved_model_is_refined_and_its_leaves_are_drawn(uhwt):
    uhwt("fit grid.nc --method tree --set max_leaves=40 --model model.nc --plot plain.png")
    uhwt("predict model.nc --output t.nc --plot leaves.png --triangles")
    assert imread("leaves.png").mean() < imread("plain.png").mean()
    uhwt("refine model.nc --max-faces 60 --isel year=0 --output mesh.vtp")
    assert pv.read("mesh.vtp")["t"].shape == (32,)
    assert "--var" in uhwt("refine model.nc --max-faces 60 --var t", status=2).err


def test_a_surface_is_refined_and_drawn(uhwt):
    pictures = opengl.can_render()
    uhwt(
        "refine samples.vtp --base coarse.stl --tolerance 0.05 --output mesh.vtp"
        + " --plot mesh.png" * pictures
    )
    mesh = pv.read("mesh.vtp")
    np.testing.assert_allclose(mesh["t"], np.sin(5 * mesh.points[:, 0]), atol=0.1)
    if pictures:
        uhwt("fit samples.vtp --method tree --set max_leaves=8 --triangles --plot leaves.png")
        assert min(imread(name).std() for name in ("mesh.png", "leaves.png")) > 0.1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("refine grid.nc --output mesh.vtp", "--tolerance"),
        ("refine grid.nc --tolerance -1", "--tolerance must"),
        ("refine grid.nc --max-faces 5", "--max-faces=5 is fewer"),
        ("refine grid.nc --max-faces 99 --output mesh.off", "must end in"),
        ("refine grid.nc --max-faces 99 --output grid.nc", "write over an input"),
        ("refine samples.vtp --max-faces 999 --globe globe.png", "no meaning on a mesh"),
        ("fit grid.nc --triangles --plot map.png", "--method='tree'"),
        ("fit grid.nc --triangles --method tree", "nothing to be drawn on"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(uhwt, command, message):
    before = set(Path().iterdir())
    assert message in uhwt(command, status=2).err
    assert set(Path().iterdir()) == before
