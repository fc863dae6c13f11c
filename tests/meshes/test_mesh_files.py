"""Meshes and their arrays come out of files, and go back into them."""

import gzip
import struct
from contextlib import suppress

import nibabel
import numpy as np
import pytest
import pyvista as pv
import trimesh
from nibabel import freesurfer
from nibabel.gifti import GiftiDataArray, GiftiImage
from numpy.testing import assert_array_equal

import uhwt
from uhwt import read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def ball():
    mesh = pv.Icosphere(nsub=1)
    mesh.points = mesh.points.astype(np.float32)
    mesh["t"] = mesh.points[:, 2].copy()
    return mesh


def assert_same(found, expected):
    assert_array_equal(found.points, expected.points)
    assert_array_equal(found.cast_to_unstructured_grid().cells, expected.cast_to_unstructured_grid().cells)
    for theirs, ours in ((found.point_data, expected.point_data), (found.cell_data, expected.cell_data)):
        np.testing.assert_equal(dict(theirs), dict(ours))


def house(encoding):
    """A PLY file of a square and a triangle, with properties before and after the lists."""
    header = (
        f"ply\r\nformat {encoding} 1.0\r\ncomment no end_header here\r\nelement vertex 5\r\n"
        "property double x\r\nproperty double y\r\nproperty double z\r\nproperty float32 u\r\nproperty short v\r\n"
        "element edge 1\r\nproperty int vertex1\r\nproperty int vertex2\r\n"
        "element face 2\r\nproperty uchar part\r\nproperty list uchar uint vertex_index\r\nproperty float heat\r\n"
        "end_header\r\n"
    )
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 2)]
    rows = [("dddfh", (x + 5e6 + 0.1, y, 0, np.nan if y == 2 else x, -7)) for x, y in corners]
    rows += [("ii", (0, 1)), ("BB4If", (200, 4, 0, 1, 2, 3, 1.5)), ("BB3If", (9, 3, 3, 2, 4, 2.5))]
    if encoding == "ascii":
        return (header + "".join(" ".join(map(str, row)) + "\r\n" for _, row in rows)).encode()
    order = ">" if "big" in encoding else "<"
    return header.encode() + b"".join(struct.pack(order + kinds, *row) for kinds, row in rows)


ENCODINGS = ["ascii", "binary_little_endian", "binary_big_endian"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_ply_keeps_its_polygons_and_properties_also_when_written_back(tmp_path, encoding):
    (tmp_path / "house.ply").write_bytes(house(encoding))
    mesh = read_mesh("house.ply")
    assert_array_equal(mesh.faces, [4, 0, 1, 2, 3, 3, 3, 2, 4])
    assert mesh.points[0, 0] == 5e6 + 0.1
    np.testing.assert_equal(dict(mesh.point_data), {"u": [0, 1, 1, 0, np.nan], "v": [-7] * 5})
    np.testing.assert_equal(dict(mesh.cell_data), {"part": [200, 9], "heat": [1.5, 2.5]})
    assert (mesh["u"].dtype, mesh["v"].dtype) == (np.float32, np.int16)
    uhwt.write(mesh, "again.ply")
    assert_same(read_mesh("again.ply"), mesh)
    assert_array_equal(pv.read("again.ply").faces, mesh.faces)


def test_trimesh_and_vtk_read_the_ply_that_we_write(ball):
    ball.point_data["RGB"] = np.arange(3 * ball.n_points, dtype=np.uint8).reshape(-1, 3)
    ball.point_data["wind speed"], ball.point_data["x"] = ball["t"] > 0, np.arange(ball.n_points)
    ball.cell_data["flow"] = np.array(ball.face_normals)
    uhwt.write(ball, "ball.ply")
    raw = trimesh.load("ball.ply", process=False).metadata["_ply_raw"]["vertex"]["data"]
    for name, written in {"t": "t", "wind speed": "wind_speed", "x": "x_"}.items():
        assert_array_equal(raw[written], ball[name])
    for mesh in (pv.read("ball.ply"), read_mesh("ball.ply")):
        assert_array_equal(mesh.points, ball.points)
        assert_array_equal(mesh["RGB"], ball["RGB"])
    assert_array_equal(mesh["flow"], ball["flow"])


def test_a_ply_cloud_and_strips_are_read(tmp_path, ball):
    cloud = pv.PolyData(ball.points)
    cloud["t"] = ball["t"]
    uhwt.write(cloud, "cloud.ply")
    assert_same(read_mesh("cloud.ply"), cloud)
    (tmp_path / "scan").write_text(
        "ply\nformat ascii 1.0\nelement vertex 5\nproperty int x\nproperty int y\nproperty int z\n"
        "element tristrips 1\nproperty list int int vertex_indices\nend_header\n"
        "0 0 0\n1 0 0\n0 1 0\n1 1 0\n0 2 0\n8 0 1 2 3 -1 2 3 4\n"
    )
    assert read_mesh("scan").area == pytest.approx(1.5)


@pytest.mark.filterwarnings("ignore:The property")
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_damaged_ply_is_refused_or_read_but_never_crashes(tmp_path, encoding):
    whole, path, rng = house(encoding), tmp_path / "cut.ply", np.random.default_rng(0)
    for content in (whole[:-9], whole[:90], whole.replace(b"vertex 5", b"vertex 5000000000000")):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"cut\.ply.*damaged"):
            read_mesh(path)
    for position in rng.integers(len(whole), size=60):
        path.write_bytes(whole[:position] + rng.bytes(1) + whole[position + 1 :])
        with suppress(ValueError):
            assert read_mesh(path).n_points <= 9


GRIDS = {
    ".vtu": lambda plane: plane.cast_to_unstructured_grid(),
    ".vts": lambda plane: plane.cast_to_structured_grid(),
    ".vtr": lambda plane: plane.cast_to_rectilinear_grid(),
    ".vti": lambda plane: plane,
}


@pytest.mark.parametrize(("suffix", "cast"), GRIDS.items())
def test_each_kind_of_vtk_grid_is_fitted_and_written_as_it_came(suffix, cast):
    grid = cast(pv.ImageData(dimensions=(4, 5, 1)))
    grid["t"] = np.array(grid.points[:, 0])
    grid.save(f"in{suffix}")
    uhwt.write(read_mesh(f"in{suffix}").uhwt.fit_field(method="tree").predict(), f"out{suffix}")
    result = pv.read(f"out{suffix}")
    assert type(result) is type(grid)
    np.testing.assert_allclose(result["t"], grid["t"], atol=1e-9)


def test_blocks_are_joined_and_what_one_lacks_is_a_gap(ball):
    bare, other = ball.translate([3, 0, 0]), ball.translate([6, 0, 0])
    bare.clear_data()
    other["t"], other["u"] = other["t"].astype(float), other["t"]
    other.set_active_scalars("u")
    pv.MultiBlock([ball, pv.MultiBlock([bare, None, other])]).save("blocks.vtm")
    mesh = read_mesh("blocks.vtm")
    is_bare = abs(mesh.points[:, 0] - 3) < 1.5
    assert_array_equal(mesh["t"], np.where(is_bare, np.nan, mesh.points[:, 2]))


def test_pieces_are_joined_but_times_are_not(tmp_path, ball):
    ball.save("piece.vtp")
    (tmp_path / "all.pvtp").write_text(
        '<VTKFile type="PPolyData"><PPolyData><PPointData><PDataArray type="Float32" Name="t"/></PPointData>'
        '<PPoints><PDataArray type="Float32" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="piece.vtp"/><Piece Source="piece.vtp"/></PPolyData></VTKFile>'
    )
    assert_array_equal(read_mesh("all.pvtp")["t"], np.tile(ball["t"], 2))
    steps = "".join(f'<DataSet timestep="{time}" file="piece.vtp"/>' for time in range(2))
    (tmp_path / "run.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{steps}</Collection></VTKFile>'
    )
    with pytest.raises(ValueError, match="2 times"):
        read_mesh("run.pvd")


@pytest.mark.parametrize("name", ["ball.off", "ball.glb"])
def test_formats_with_no_values_give_a_surface(ball, name):
    trimesh.Trimesh(ball.points, ball.regular_faces).export(name)
    assert read_mesh(name).area == pytest.approx(ball.area)


def save_gifti(name, *arrays):
    nibabel.save(
        GiftiImage(darrays=[GiftiDataArray(*each[:2], meta=dict(each[2:])) for each in arrays]), name
    )


def test_freesurfer_files_of_each_kind_land_on_their_vertices(ball):
    t, labels = np.array(ball["t"]), np.arange(ball.n_points) % 3 - 1
    freesurfer.write_geometry("lh.pial", ball.points, ball.regular_faces)
    freesurfer.write_morph_data("lh.thickness", t)
    freesurfer.write_annot("lh.aparc.annot", labels, np.array([[9, 0, 0, 0], [0, 9, 0, 0]]), ["a", "b"])
    frames = np.column_stack([t, -t])
    nibabel.save(nibabel.MGHImage(frames.reshape(7, 1, 6, 2, order="F"), np.eye(4)), "lh.bold.mgz")
    mesh = read_mesh("lh.pial", vertex_data=["lh.thickness", "lh.aparc.annot", "lh.bold.mgz"])
    assert_array_equal(mesh.faces, ball.faces)
    np.testing.assert_equal(dict(mesh.point_data), {"thickness": t, "aparc": labels, "bold": frames})
    assert mesh.active_scalars_name == "thickness"
    assert uhwt.Surface("lh.pial") == uhwt.Surface(ball)
    uhwt.write(mesh, "out.func.gii")
    written = nibabel.load("out.func.gii")
    assert written.meta["AnatomicalStructurePrimary"] == "CortexLeft"
    assert_array_equal(written.agg_data(), [t, labels, t, -t])


def test_gifti_holds_a_surface_or_values_or_both(tmp_path, ball):
    t = np.array(ball["t"])
    save_gifti("ball.surf.gii", (ball.points, "pointset"), (np.int32(ball.regular_faces), "triangle"))
    save_gifti("t.shape.gii", (t, "shape"))
    (tmp_path / "t.shape.gii.gz").write_bytes(gzip.compress((tmp_path / "t.shape.gii").read_bytes()))
    assert_same(read_mesh("ball.surf.gii", vertex_data="t.shape.gii.gz"), ball)
    save_gifti("some.func.gii", (np.int32([5, 2]), "node index"), (t[[5, 2]], "none", ("Name", "beta")))
    save_gifti("bold.time.gii", (t, "time series"), (-t, "time series"))
    mesh = read_mesh("ball.surf.gii", vertex_data=["some.func.gii", "bold.time.gii"])
    assert_array_equal(mesh["beta"], np.where(np.isin(range(len(t)), [2, 5]), t, np.nan))
    assert_array_equal(mesh["bold"].T, [t, -t])
    uhwt.write(mesh, "both.gii")
    assert_same(read_mesh("both.gii"), mesh)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("lh.short", [], "no surface.*vertex_data='lh.short'"),
        ("lh.pial", ["lh.short"], "3 values, and the mesh has 42 vertices"),
        ("lh.pial", ["lh.pial"], "it has none"),
        ("lh.cut", [], "damaged"),
        ("junk.gii", [], "damaged"),
        ("junk.vtu", [], "damaged"),
        ("lh.pial", ["junk.mgz"], "damaged"),
    ],
)
def test_what_is_no_mesh_or_does_not_fit_it_is_explained(tmp_path, ball, name, data, message):
    freesurfer.write_geometry("lh.pial", ball.points, ball.regular_faces)
    freesurfer.write_morph_data("lh.short", np.ones(3))
    (tmp_path / "lh.cut").write_bytes((tmp_path / "lh.pial").read_bytes()[:-40])
    for junk in ("junk.gii", "junk.vtu", "junk.mgz"):
        (tmp_path / junk).write_bytes(bytes(range(256)))
    with pytest.raises(ValueError, match=message):
        read_mesh(name, vertex_data=data)


def test_a_format_that_would_lose_something_is_refused(ball):
    ball.cell_data["part"] = np.arange(ball.n_cells)
    with pytest.raises(ValueError, match=r"one of \.vtp, \.vtk, \.ply, \.nc, \.14, "):
        uhwt.write(ball, "out.gii")
    with pytest.raises(ValueError, match=r"one of \.vtp, \.vtk, \.14, "):
        uhwt.write(ball.strip(), "out.ply")


NAMES = [
    "T_{2m}",
    "}{ {0}",
    'rain "mm" 50%',
    "%s%n%7B",
    "l'été <&>",
    "温度 ℃",
    "e\u0301",
    "/a/b",
    "_a_b",
    " t\n",
    "mesh",
]


@pytest.mark.parametrize("suffix", [".vtk", ".vtp", ".vtu", ".ply", ".gii", ".nc"])
def test_names_come_back_whole(tmp_path, ball, suffix):
    mesh = ball.cast_to_unstructured_grid() if suffix == ".vtu" else ball
    for number, name in enumerate(NAMES):
        mesh.point_data[name] = np.column_stack([mesh["t"]] * (1 + number % 2)).squeeze() + number
        if suffix != ".gii":
            mesh.cell_data[name] = np.full(mesh.n_cells, 1.0 * number)
    mesh.set_active_scalars(NAMES[0], "point")
    uhwt.write(mesh, f"out{suffix}")
    found = read_mesh(f"out{suffix}")
    np.testing.assert_equal(dict(found.point_data), dict(mesh.point_data))
    np.testing.assert_equal(dict(found.cell_data), dict(mesh.cell_data))
    assert mesh.point_data.keys() == ["t", *NAMES]
    assert [path.name for path in tmp_path.iterdir()] == [f"out{suffix}"]


@pytest.mark.parametrize(("name", "suffix"), [("温" * 29, ".vtk"), ("a\x01", ".vtp")])
def test_a_name_that_a_format_cannot_hold_is_refused(tmp_path, ball, name, suffix):
    ball[name] = ball["t"]
    with pytest.raises(ValueError, match="cannot hold"):
        uhwt.write(ball, f"out{suffix}")
    assert not list(tmp_path.iterdir())


def intents(name):
    return [nibabel.nifti1.intent_codes.label[each.intent] for each in nibabel.load(name).darrays]


def test_each_kind_of_gifti_file_has_its_own_intent(ball):
    for kind, intent in {"shape": "shape", "func": "none", "time": "time series"}.items():
        uhwt.write(ball, f"a.{kind}.gii")
        assert intents(f"a.{kind}.gii") == [intent]
    with pytest.warns(UserWarning, match="only a surface, so 't' was left out"):
        uhwt.write(ball, "a.surf.gii")
    assert intents("a.surf.gii") == ["pointset", "triangle"]
    with pytest.raises(ValueError, match="only whole numbers"):
        uhwt.write(ball, "a.label.gii")


def test_parcels_keep_their_names_and_colours_and_are_fitted_as_classes(ball):
    labels, colours = np.where(ball["t"] > 0, 2, 0), np.array([[255, 0, 0, 0], [0, 9, 0, 0], [0, 0, 51, 0]])
    freesurfer.write_geometry("lh.pial", ball.points, ball.regular_faces)
    freesurfer.write_annot("lh.aparc.annot", labels, colours, ["low bank", "unused", "high"])
    mesh = read_mesh("lh.pial", vertex_data="lh.aparc.annot")
    mesh["aparc"] = np.where(np.arange(len(labels)) % 5, labels, np.nan)
    uhwt.write(mesh, "gaps.label.gii")
    assert nibabel.load("gaps.label.gii").labeltable.get_labels_as_dict()[-1] == "unassigned"
    uhwt.write(mesh.uhwt.fill(method="tree", max_depth=0), "a.label.gii")
    written = nibabel.load("a.label.gii")
    assert intents("a.label.gii") == ["label"]
    assert written.labeltable.get_labels_as_dict() == {0: "low bank", 1: "unused", 2: "high"}
    assert written.labeltable.labels[2].rgba == (0, 0, 0.2, 1)
    again = read_mesh("lh.pial", vertex_data="a.label.gii")
    assert set(again.uhwt.denoise(method="tree", max_depth=0)["aparc"]) <= {0, 2}


@pytest.mark.parametrize(
    "corners", ["1//1 2//1 3//1|1//2 3//2 4//2", "1/2/1 2/1/1 3/1/1|-4/1/2 -2/2/2 \\\n -1/1/2"]
)
def test_obj_keeps_its_vertices_though_its_faces_have_normals(tmp_path, corners):
    lines = "v 0 0 0|v 1 0 0|v 1 1 0|v 0 1 1|vt 0 0|vt 1 1|vn 0 0 1|vn 0 1 0|f " + corners.replace("|", "|f ")
    (tmp_path / "a.obj").write_text(lines.replace("|", "\n") + "\n")
    mesh = read_mesh("a.obj")
    assert_array_equal(mesh.points, [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 1]])
    assert_array_equal(mesh.regular_faces, [[0, 1, 2], [0, 2, 3]])


@pytest.mark.parametrize(
    "header", ["OFF\n5 {} 0", "# made by hand\nCOFF 5 {} 9", "OFF5 {} 0", "5 {} 0", "nOFF 3\n5 {} 0"]
)
def test_off_holds_polygons_or_only_points(tmp_path, header):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 2, 1]]
    rows = "".join(f"\n{x} {y} {z} 1 0 0 1" for x, y, z in points)
    (tmp_path / "a.off").write_text(header.format(2) + rows + "\n\n4 0 1 2 3 255 0 0\n3 3 2 4 # roof\n")
    assert_array_equal(read_mesh("a.off").faces, [4, 0, 1, 2, 3, 3, 3, 2, 4])
    (tmp_path / "a.off").write_text(header.format(0) + rows)
    assert_array_equal(read_mesh("a.off").points, points)
    (tmp_path / "a.off").write_text(header.format(1) + rows + "\n3 0 1 5")
    with pytest.raises(ValueError, match="not among its 5"):
        read_mesh("a.off")
