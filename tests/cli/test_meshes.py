import signal
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from matplotlib.image import imread
from nibabel import freesurfer

from uhwt import Surface, UHTreeRegressor, read_mesh, write
from uhwt.plotting.opengl import require_opengl


@pytest.fixture
def ball(tmp_path):
    mesh = pv.Icosphere(nsub=2)
    mesh["z"] = np.array(mesh.points[:, 2], float)
    mesh["t"] = np.where(np.arange(mesh.n_points) % 3, 2 * mesh["z"], np.nan)
    mesh.save(tmp_path / "ball.vtp")
    return mesh


def test_a_mesh_is_fitted_and_written_with_its_interval(uhwt, ball):
    outcome = uhwt("fit ball.vtp --var t --interval 0.8 --output out.vtp")
    result = pv.read("out.vtp")
    assert "108 of 162 points" in outcome.out
    assert "held-out RMSE" in outcome.out
    np.testing.assert_array_equal(result.points, ball.points)
    np.testing.assert_allclose(result["t"], 2 * ball["z"], atol=0.05)
    assert (result["t_lower"] <= result["t_upper"]).all()


def test_a_mesh_has_an_area_mean_but_its_saved_model_has_none(uhwt, ball):
    uhwt("fit ball.vtp --var t --area-mean mean.csv --model model.nc")
    found = np.genfromtxt("mean.csv", delimiter=",", names=True)
    assert found["mean"] == pytest.approx(float(ball.uhwt.fit_field("t").area_mean()["mean"]))
    assert (
        "uhwt fit --area-mean"
        in uhwt("predict model.nc ball.vtp --output o.vtp --area-mean m.csv", status=2).err
    )


def test_observed_values_or_gaps_can_be_kept(uhwt, ball):
    gaps = np.isnan(ball["t"])
    outcome = uhwt("fit ball.vtp --var t --method tree --set max_depth=2 --keep-observed --output filled.vtk")
    uhwt("fit ball.vtp --var t --method tree --keep-gaps --output denoised.vtp")
    assert "a random fifth" in outcome.out
    np.testing.assert_array_equal(pv.read("filled.vtk")["t"][~gaps], ball["t"][~gaps])
    np.testing.assert_array_equal(np.isnan(pv.read("denoised.vtp")["t"]), gaps)


def test_a_saved_model_predicts_the_same_under_the_same_name(uhwt, ball):
    uhwt("fit ball.vtp --var t --method tree --covariates z --model model.nc --output first.vtp")
    uhwt("predict model.nc ball.vtp --output second.vtp")
    np.testing.assert_array_equal(pv.read("second.vtp")["t"], pv.read("first.vtp")["t"])


def test_a_model_saved_from_python_predicts(uhwt, ball):
    UHTreeRegressor(Surface(ball)).fit(ball.points, ball["z"]).save("model.nc")
    uhwt("predict model.nc ball.vtp --output out.vtp")
    np.testing.assert_allclose(pv.read("out.vtp")["value"], ball["z"], atol=1e-12)
    UHTreeRegressor().fit([[0, 0]], [1]).save("globe.nc")
    assert "not on a mesh" in uhwt("predict globe.nc ball.vtp --output out.vtp", status=2).err


def test_sensors_go_onto_a_target_and_its_empty_piece_stays_empty(uhwt, ball):
    sensors = pv.PolyData(ball.points)
    sensors["t"] = ball["z"]
    sensors.save("sensors.vtp")
    pv.merge([ball, ball.translate([3, 0, 0])]).save("pair.ply")
    outcome = uhwt("fit sensors.vtp --method tree --target pair.ply --output out.vtp --model model.nc")
    uhwt("predict model.nc pair.ply --output again.vtp")
    assert "no data on 1 of" in outcome.err
    for result in map(pv.read, ["out.vtp", "again.vtp"]):
        np.testing.assert_allclose(
            result["t"], np.where(result.points[:, 0] < 1.5, result.points[:, 2], np.nan), atol=1e-9
        )


def test_an_unstructured_grid_keeps_its_cells_and_its_names(uhwt, ball):
    grid = ball.cast_to_unstructured_grid()
    grid.cell_data["é <$>"] = np.arange(grid.n_cells) / 2
    grid.save("grid.vtk")
    uhwt("fit grid.vtk --method tree --output OUT.VTU --var", "é <$>")
    np.testing.assert_allclose(pv.read("OUT.VTU").cell_data["é <$>"], grid["é <$>"], atol=1e-9)


@pytest.mark.parametrize("name", ["out.vtp", "out.vtk"])
def test_a_full_disk_leaves_the_earlier_file(uhwt, ball, name):
    resource = pytest.importorskip("resource")
    command = f"fit ball.vtp --var t --method tree --output {name}"
    uhwt(command)
    before, limits = Path(name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        outcome = uhwt(command, status=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert "disk full" in outcome.err
    assert Path(name).read_bytes() == before
    assert len(list(Path().iterdir())) == 2


def test_pictures_are_drawn(uhwt, ball):
    try:
        require_opengl()
    except RuntimeError:
        pytest.skip("OpenGL does not work here")
    uhwt("fit ball.vtp --var t --method forest --set n_estimators=9 --plot a.png --plot-interval b.png")
    assert min(imread(name)[..., :3].std() for name in ("a.png", "b.png")) > 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("none.vtp", "no mesh file"),
        ("cut.vtp", "damaged"),
        ("ball.vtp --var u", "no point or cell array 'u'"),
        ("ball.vtp --output out.stl", "must end in one of .vtp, .vtk"),
        ("ball.vtp --plot out.pdf", "must end in"),
        ("ball.vtp --resolution 1", "no meaning on a mesh"),
        ("ball.vtp --isel time=0", "no meaning on a mesh"),
        ("ball.vtp --interval 0.9", "nowhere to go"),
        ("ball.vtp --output ball.vtp", "write over an input"),
        ("ball.vtp --target towns.csv", "must be a mesh"),
    ],
)
def test_mistakes_are_explained(uhwt, ball, options, message):
    Path("cut.vtp").write_bytes(Path("ball.vtp").read_bytes()[:-900])
    assert message in uhwt(f"fit {options}", status=2).err


@pytest.mark.parametrize("suffix", [".vtu", ".ply", ".gii"])
def test_a_mesh_is_filled_in_its_own_format(uhwt, ball, suffix):
    write(ball.cast_to_unstructured_grid() if suffix == ".vtu" else ball, f"in{suffix}")
    uhwt(f"fit in{suffix} --var t --method tree --keep-observed --output out{suffix}")
    result = read_mesh(f"out{suffix}")
    np.testing.assert_allclose(result["t"], ball.uhwt.fill("t", method="tree")["t"], atol=1e-5)
    np.testing.assert_allclose(result["z_" if suffix == ".ply" else "z"], ball["z"], atol=1e-7)


def test_a_freesurfer_surface_takes_values_from_beside_it_or_from_a_file(uhwt, ball):
    freesurfer.write_geometry("lh.pial", ball.points, ball.regular_faces)
    freesurfer.write_morph_data("lh.thickness", ball["t"])
    freesurfer.write_morph_data("lh.sulc", ball["z"])
    uhwt("fit lh.pial --var thickness --covariates sulc --method tree --model m.nc --output a.shape.gii")
    uhwt("predict m.nc lh.pial --vertex-data lh.sulc --output b.vtp")
    first = read_mesh("lh.pial", vertex_data="a.shape.gii")["thickness"]
    np.testing.assert_allclose(first, 2 * ball["z"], atol=0.3)
    np.testing.assert_allclose(pv.read("b.vtp")["thickness"], first, atol=1e-6)
    assert "uhwt fit SURFACE --vertex-data lh.sulc" in uhwt("fit lh.sulc", status=2).err
    for option in ("--vertex-data lh.sulc", "--var sulc"):
        assert "write over an input" in uhwt(f"fit lh.pial {option} --model lh.sulc", status=2).err
