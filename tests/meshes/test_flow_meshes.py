"""The meshes of ADCIRC, SCHISM and gmsh go in and out with their depths and boundaries; and shapes as OBJ and STL."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import meshio
import numpy as np
import pytest
import pyvista as pv
import shapely
import trimesh
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt import read_mesh, write
from uhwt.cli import main
from uhwt.domains.geography import unit_vectors
from uhwt.io.mesh_labels import add_labels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# Two squares with a weir between them, a river, and a weir on the shore. Nodes are numbered in tens.
FORT = """\
Two basins
4 8
10 287.1 40.1 10.5
20 287.30000000000007 40.1 11.0
30 287.3 40.3 -2.0
40 287.1 40.3 13.0
50 287.4 40.1 14.0
60 287.6 40.1 15.0
70 287.6 40.3 16.0
80 287.4 40.3 17.0
1 3 10 20 30
2 3 10 30 40
3 3 50 60 70
4 3 50 70 80
1 = Number of open boundaries
2 = Total number of open boundary nodes
2 0 = Number of nodes for open boundary 1
10
40
3 = Number of land boundaries
8 = Total number of land boundary nodes
2 23 = Number of nodes for land boundary 1
50 1.5 1.0
60 1.75 1.0
2 24 = Number of nodes for land boundary 2
20 50 2.5 1.0 0.9
30 80 2.25 1.0 0.8
2 22 = Number of nodes for land boundary 3
60
70
"""
# A square in two groups, and a triangle. The nodes of the curve have a parameter.
MSH = """\
$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
4
1 7 "Open sea"
1 8 "river mouth"
2 5 "shelf"
2 6 "all"
$EndPhysicalNames
$Entities
0 2 2 0
1 0 0 0 0 900 0 1 7 0
2 900 0 0 1500 450 0 1 8 0
1 0 0 0 900 900 0 2 5 6 1 -1
2 900 0 0 1500 900 0 1 6 0
$EndEntities
$Nodes
2 5 1 9
1 1 1 2
1
4
0 0 0 0
0 900 0 1
2 1 0 3
2
3
9
900 0 0
900 900 0
1500 450 0
$EndNodes
$Elements
4 4 1 4
1 1 1 1
1 4 1
1 2 1 1
2 2 9
2 1 3 1
3 1 2 3 4
2 2 2 1
4 2 9 3
$EndElements
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(name, text):
    Path(name).write_bytes(text.encode())
    return name


def parsed(path):
    """Read a fort.14 as its manual says, with none of the library's code."""
    lines = (re.split("[=!]", line)[0].split() for line in Path(path).read_text().splitlines()[1:])
    rows = (list(map(float, line)) for line in lines)
    n_faces, n_nodes = map(int, next(rows))
    nodes = np.array([next(rows) for _ in range(n_nodes)])
    faces, lists = [list(map(int, next(rows)[2:])) for _ in range(n_faces)], []
    for _ in ("open", "land"):
        (count,), (total,) = next(rows), next(rows)
        heads = (next(rows) for _ in range(int(count)))
        lists.append([(kind, [next(rows) for _ in range(int(size))]) for size, *kind in heads])
        assert total == sum(len(body) * (1 + (kind == [24])) for kind, body in lists[-1])
    assert next(rows, None) is None
    return SimpleNamespace(nodes=nodes, faces=faces, open=lists[0], land=lists[1])


def assert_same_file(found, expected):
    np.testing.assert_equal(vars(parsed(found)), vars(parsed(expected)))


def nodes_of(body):
    return [int(row[0]) for row in body]


def grid(x, y, keep=None, is_globe=False, **arrays):
    """Quadrilaterals on two axes, less those that are not to be kept."""
    at = np.arange(len(x) * len(y)).reshape(len(y), len(x))
    quads = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], axis=-1)
    used, faces = np.unique(quads if keep is None else quads[keep], return_inverse=True)
    x, y = (axis.ravel()[used].astype(float) for axis in np.meshgrid(x, y))
    points = unit_vectors(x, y) if is_globe else np.column_stack([x, y, 0 * x])
    mesh = pv.PolyData.from_regular_faces(points, faces.reshape(-1, 4))
    for name, values in (arrays or {"depth": lambda x, y: 20 + 0 * x}).items():
        mesh.point_data[name] = values(x, y)
    return mesh


def sea(**arrays):
    return grid(np.arange(-70, -65), np.arange(30, 34), is_globe=True, **arrays)


@pytest.mark.parametrize("detour", [".14", ".vtp", ".vtk", ".msh"])
def test_a_file_comes_back_letter_for_letter(detour):
    mesh = read_mesh(saved("fort.14", FORT))
    assert mesh.active_scalars_name == "depth"
    assert mesh["open_boundary"].dtype == np.uint8
    assert_array_equal(mesh["open_boundary"], [1, 0, 0, 1, 0, 0, 0, 0])
    assert_allclose(mesh.points, unit_vectors(*parsed("fort.14").nodes.T[1:3]), atol=1e-15)
    before = mesh.copy()
    write(mesh, f"between{detour}")
    write(read_mesh(f"between{detour}"), "again.14")
    assert Path("again.14").read_text() == FORT
    assert dict(mesh.user_dict) == dict(before.user_dict)
    np.testing.assert_equal(dict(mesh.point_data), dict(before.point_data))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "\ufeff" + text.replace("\n", " \r\n") + "\r\n\x1a",
        lambda text: text.replace("\n", "\r").rstrip(),
        lambda text: text.replace("\n1 3", "\n\n\t1\t3").replace(" =", "!"),
        lambda text: text.replace("10.5", "0.105D+02 ! a remark").replace("2 3 10 30 40", "2,3,10,30,40"),
        lambda text: text.replace("4 8", "4, 8 NE, NP").replace(" = ", " "),
    ],
)
def test_what_fortran_reads_is_read(change):
    write(read_mesh(saved("fort.14", change(FORT))), "again.14")
    assert Path("again.14").read_text() == FORT


def test_other_names_of_the_files():
    expected = read_mesh(saved("fort.14", FORT))
    for name in ("bay.grd", "hgrid.ll", "HGRID.GR3"):
        assert_array_equal(read_mesh(saved(name, FORT)).points, expected.points)
    assert uhwt.Surface("fort.14").n_pieces == 2
    with pytest.raises(ValueError, match="Cannot read"):
        read_mesh(saved("surfer.grd", "DSAA\n2 2\n0 1\n0 1\n0 3\n0 1 2 3\n"))


@pytest.mark.parametrize(("name", "text"), [("fort.14", FORT), ("a.msh", MSH)], ids=["fort", "msh"])
def test_a_file_that_is_cut_short_is_refused_with_its_last_line(name, text):
    for end in range(len(text) - 2, len("$MeshFormat"), -3):
        with pytest.raises(ValueError, match=rf"line {len(text[:end].splitlines())}\b"):
            read_mesh(saved(name, text[:end]))


def test_a_last_number_that_is_cut_to_another_node_is_noticed():
    write(grid(np.arange(9) * 1e3, np.arange(9) * 1e3), "a.gr3")
    text = Path("a.gr3").read_text().rstrip()
    for whole in (text, text[: text.index("\n0 =")].replace("64 4 71 72 81 80", "64 4 72 81 80 71")):
        assert read_mesh(saved("b.gr3", whole)).n_cells == 64
    for cut in (text[: text.index("\n0 =") - 1], text[: text.rindex("\n")] + "\n5"):
        with pytest.raises(ValueError, match="cut short at line"):
            read_mesh(saved("b.gr3", cut))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.14", "3 3 50 60 70", "\n3 3 50 60 71", "line 14: a face names node 71"),
        ("a.14", "1 3 10", "1 3 0", "line 11: a face names node 0"),
        ("a.14", "1 3 10", "1 4 10", "line 11: a face has too few nodes"),
        ("a.14", "1 3 10", "1 6 10", "line 11: a face has 6 corners"),
        ("a.14", "1 3 10", "1 3 10.5", "line 11: a whole number"),
        ("a.14", "30 80 2.25", "30 90 2.25", "line 27: a boundary names node 90"),
        ("a.14", "80 287.4", "70 287.4", "line 10: node 70 is listed again"),
        ("a.14", "80 287.4", "80 nan", "line 10: a node lies at nan"),
        ("a.14", "287.1 40.1 10.5", "287,1 40,1 10,5", "line 3: 4 numbers"),
        ("a.14", "4 8", "4 -8", "line 2: whole numbers"),
        ("a.14", "4 8", "4 8000000000000", "cut short at line 30"),
        ("a.msh", "4 2 9 3", "4 2 8 3", "line 42: an element names node 8"),
        ("a.msh", "2 1 3 1", "3 1 4 1", "type 4 at line 39"),
        ("a.msh", "4 4 1 4", "3 3 1 3", "line 41: .Elements holds more"),
        ("a.msh", "4.1 0", "4 0", "version 4 "),
        ("a.msh", "$MeshFormat", '(0 "Fluent")', "no file of gmsh's"),
    ],
)
def test_a_fault_is_named_with_its_line(name, old, new, message):
    with pytest.raises(ValueError, match=message):
        read_mesh(saved(name, (FORT if name == "a.14" else MSH).replace(old, new, 1)))


@pytest.mark.parametrize("suffix", [".14", ".gr3"])
@pytest.mark.parametrize("seed", range(8))
def test_the_lists_of_a_random_mesh_cover_its_border_once(seed, suffix):
    rng, is_globe = np.random.default_rng(seed), seed % 2 == 1
    x, y = (np.arange(174, 186), np.arange(-5, 5)) if is_globe else (np.arange(12) * 1e3, np.arange(10) * 1e3)
    mesh = grid(x, y, rng.random((9, 11)) < 0.75, is_globe)
    mesh["open_boundary"] = is_open = rng.random(mesh.n_points) < seed / 7
    faces = mesh.regular_faces
    mesh.regular_faces = np.where(rng.random((len(faces), 1)) < 0.5, faces, faces[:, ::-1])
    if not (is_open[faces] & np.roll(is_open[faces], 1, axis=1)).any():
        del mesh.point_data["open_boundary"]
    write(mesh, f"a{suffix}")
    file = parsed(f"a{suffix}")

    def ring(nodes):
        return shapely.LinearRing(file.nodes[np.subtract(nodes, 1), 1:3])

    assert {len(face) for face in file.faces} == {3 if suffix == ".14" else 4}
    assert all(ring(face).is_ccw for face in file.faces)
    edges = {edge for face in file.faces for edge in pairwise([*face, face[0]])}
    listed, kinds = Counter(), [kind for kind, _ in file.land]
    assert kinds == sorted(kinds)
    for kind, body in file.open + file.land:
        nodes = nodes_of(body)
        assert (nodes[0] == nodes[-1]) <= (suffix == ".14")
        nodes += nodes[:1] * (kind == [1])
        assert all(is_open[a - 1] & is_open[b - 1] == (not kind) for a, b in pairwise(nodes))
        assert (kind in ([1], [21])) == (bool(kind) and nodes[0] == nodes[-1] and not ring(nodes).is_ccw)
        listed.update(pairwise(nodes))
    assert listed == Counter((a, b) for a, b in edges if (b, a) not in edges)


def test_a_globe_has_no_border_and_its_continents_are_islands():
    globe = pv.Icosphere(nsub=2)
    globe["depth"] = np.full(globe.n_points, 50.0)
    write(globe, "a.14")
    assert parsed("a.14").open == parsed("a.14").land == []
    for keep, kinds in ((lambda z: abs(z) < 0.6, [[21], [21]]), (lambda z: z > 0.5, [[20]])):
        write(globe.extract_cells(keep(globe.cell_centers().points[:, 2])), "a.14")
        assert [kind for kind, _ in parsed("a.14").land] == kinds
    write(globe, "a.msh")
    assert_array_equal(meshio.read("a.msh", "gmsh").points, globe.points)
    write(read_mesh("a.msh"), "b.14")
    assert_allclose(read_mesh("b.14").points, globe.points, atol=1e-6)


def test_lists_keep_their_order_between_the_models():
    keep = np.ones((3, 3), bool)
    keep[1, 1] = False
    mesh = grid(np.arange(4) * 1e3, np.arange(4) * 1e3, keep)
    mesh["open_boundary"] = mesh.points[:, 0] == 0
    write(mesh, "a.14")
    write(read_mesh("a.14"), "b.gr3")
    write(read_mesh("b.gr3"), "c.14")
    first, second, third = map(parsed, ["a.14", "b.gr3", "c.14"])
    assert first.open == second.open == third.open == [([], [[13], [9], [5], [1]])]
    assert second.land == [([0], first.land[0][1]), ([1], first.land[1][1][:-1])]
    assert third.land == [([0], first.land[0][1]), ([1], first.land[1][1])]
    with pytest.warns(UserWarning, match="weirs are written as land"):
        write(read_mesh(saved("fort.14", FORT)), "a.gr3")
    assert sum(len(body) - 1 for _, body in parsed("a.gr3").land) == 7


@pytest.mark.parametrize("change", ["edit", "subdivide", "extract"])
def test_stale_lists_are_not_written(change):
    mesh = read_mesh(saved("fort.14", FORT))
    if change == "edit":
        mesh["open_boundary"][:] = [0, 0, 0, 0, 0, 1, 1, 0]
    else:
        mesh = mesh.subdivide(1) if change == "subdivide" else mesh.extract_cells([0, 1])
    with pytest.warns(UserWarning, match="rivers and weirs are lost"):
        write(mesh, "a.14")
    file = parsed("a.14")
    assert {kind[0] for kind, _ in file.land} == {20}
    assert_allclose([file.nodes[:, 1].min(), file.nodes[:, 2].max()], [287.1, 40.3], atol=1e-3)
    is_listed = np.isin(file.nodes[:, 0], nodes_of(file.open[0][1]))
    assert np.median(file.nodes[is_listed, 1]) == pytest.approx(287.6 if change == "edit" else 287.1)
    assert mesh["open_boundary"][is_listed].all()


def test_lists_in_a_msh_that_another_program_has_changed_are_left_out():
    write(read_mesh(saved("fort.14", FORT)), "a.msh")
    saved("b.msh", Path("a.msh").read_text().replace(" 50 60 70\n", " 60 70 50\n"))
    with pytest.warns(UserWarning, match="ADCIRC's lists of boundaries are left out"):
        write(read_mesh("b.msh"), "b.14")
    assert parsed("b.14").open == [([], [[40], [10]])]


def test_gaps_are_filled_along_the_faces_and_the_lists_stay():
    mesh = read_mesh(saved("fort.14", FORT.replace("11.0", "nan")))
    with pytest.raises(ValueError, match="NaN or infinite at 1 of 8 nodes"):
        write(mesh, "fort.14")
    assert "nan" in Path("fort.14").read_text()
    assert main(["fit", "fort.14", "--method=tree", "--keep-observed", "--output=a.14"]) == 0
    filled, expected = parsed("a.14"), parsed(saved("b.14", FORT))
    assert -2 <= filled.nodes[1, 3] <= 13  # The nearest node is across the weir, and is 14 deep.
    assert (filled.open, filled.land) == (expected.open, expected.land)


def test_the_files_are_targets_on_the_command_line():
    soundings = pv.PolyData(read_mesh(saved("fort.14", FORT)).points)
    soundings["elevation"] = np.full(8, -7.0)
    soundings.save("in.vtp")
    assert main(["fit", "in.vtp", "--method=tree", "--target=fort.14", "--output=a.14"]) == 0
    assert_allclose(parsed("a.14").nodes[:, 3], 7)
    assert parsed("a.14").land == parsed("fort.14").land


@pytest.mark.parametrize("suffix", [".14", ".msh"])
@pytest.mark.parametrize(("west", "east"), [(-80, -60), (170, 190), (160, 180), (-180, -160), (-30, 200)])
def test_no_face_spans_the_globe(west, east, suffix):
    lon = np.linspace(west, east, 11)
    write(grid(lon, [10, 15, 20], is_globe=True), f"a{suffix}")
    found = parsed("a.14").nodes[:, 1:3] if suffix == ".14" else meshio.read("a.msh", "gmsh").points[:, :2]
    assert_array_equal(found, np.column_stack([np.tile(lon, 3), np.repeat([10, 15, 20], 11)]))
    assert_allclose(read_mesh(f"a{suffix}").points, unit_vectors(*found.T), atol=1e-15)


@pytest.mark.parametrize(
    ("west", "depth", "is_degrees", "is_sure"),
    [(0, 0.5, False, True), (5e5, 50, False, True), (20, 50, True, True), (20, 0.5, True, False)],
)
def test_degrees_are_told_from_lengths(west, depth, is_degrees, is_sure):
    tank = grid(west + np.arange(6) * 5, [0, 1, 2], depth=lambda x, y: depth + 0 * x)
    write(tank, "ours.gr3")
    assert_array_equal(read_mesh("ours.gr3").points, tank.points)
    saved("theirs.gr3", Path("ours.gr3").read_text().replace(" [planar]", ""))
    assert_array_equal(read_mesh("theirs.gr3", degrees=False).points, tank.points)
    if is_sure:
        mesh = read_mesh("theirs.gr3")
    else:
        with pytest.warns(UserWarning, match="degrees=False"):
            mesh = read_mesh("theirs.gr3")
    assert np.allclose(np.linalg.norm(mesh.points, axis=1), 1) == is_degrees
    write(mesh, "again.gr3")
    assert Path("again.gr3").read_text() == Path("theirs.gr3").read_text()


def test_degrees_are_refused_where_they_cannot_be():
    with pytest.raises(ValueError, match="y reaches 900"):
        read_mesh(saved("a.msh", MSH), degrees=True)
    with pytest.raises(ValueError, match=r"not for a\.ply"):
        read_mesh("a.ply", degrees=True)


@pytest.mark.parametrize(
    ("name", "attrs", "value", "warning"),
    [
        ("z", {}, -30, None),
        ("ROSE", {"units": "METERS"}, -30, None),
        ("Band1", {"long_name": "Elevation relative to sea level"}, -30, None),
        ("z", {"positive": "down"}, 30, None),
        ("depth", {"positive": "up"}, -30, None),
        ("h", {"standard_name": "sea_floor_depth_below_geoid", "units": "km"}, 0.03, None),
        ("h", {"standard_name": "height_above_mean_sea_level"}, -30, None),
        ("bathymetry", {}, -30, "sign is changed"),
        ("bathymetry", {}, 30, "written as it is"),
    ],
)
def test_depths_are_written_positive_down(name, attrs, value, warning):
    mesh = sea(**{name: lambda x, y: value + 0 * x})
    add_labels(mesh, name, xr.DataArray(0, attrs=attrs))
    if warning:
        with pytest.warns(UserWarning, match=warning):
            write(mesh, "a.14")
    else:
        write(mesh, "a.14")
        write(mesh, "a.msh")
        assert_allclose(read_mesh("a.msh").active_scalars, 30)
    assert_allclose(parsed("a.14").nodes[:, 3], 30)


def test_a_lifted_mesh_and_a_trimesh_give_their_depths():
    mesh = grid([0, 1e3, 2e3], [0, 1e3], z=lambda x, y: -1 - x / 100).triangulate().warp_by_scalar()
    bare = trimesh.Trimesh(mesh.points, mesh.regular_faces, process=False)
    write(mesh, "a.14"), write(bare, "b.14")
    assert_array_equal(parsed("a.14").nodes[:, 1:], mesh.points * [1, 1, -1])
    assert_same_file("b.14", "a.14")
    bare.vertex_attributes.update(depth=-mesh["z"], open_boundary=mesh.points[:, 0] == 0)
    write(bare, "c.gr3")
    assert parsed("c.gr3").open == [([], [[4], [1]])]


@pytest.mark.parametrize(
    ("arrays", "outcome", "message"),
    [
        ({"z": np.ones((20, 2))}, ValueError, "2 components"),
        ({"depth": np.ones(20), "open_boundary": np.ones((20, 2))}, ValueError, "must be 1 at each node"),
        ({"depth": np.ones(20), "open_boundary": np.arange(20) == 0}, UserWarning, "no boundary is open"),
        ({"depth": -np.ones(20)}, UserWarning, "every node is above the water"),
        ({"salt": np.ones(20), "depth": np.ones(20)}, UserWarning, "from 'depth', and not 'salt'"),
        ({"depth": np.ones(20), "depth_lower": np.ones(20)}, UserWarning, "interval"),
        ({"salt": np.ones(12)}, ValueError, "lies on the cells"),
        ({"z": np.ones(12), "depth": np.ones(20)}, ValueError, "'z' lies on the cells"),
        ({}, UserWarning, "written as 0"),
    ],
)
def test_what_a_model_cannot_take_is_said(arrays, outcome, message):
    mesh = sea()
    mesh.clear_data()
    for name, values in arrays.items():
        mesh[name] = values
    mesh.set_active_scalars(next(iter(arrays), None))
    with pytest.raises(outcome, match=message):
        write(mesh, "a.14")
    assert not list(Path().iterdir())


def test_a_surface_in_space_is_only_for_gmsh():
    ring = pv.ParametricTorus(u_res=9, v_res=9, clean=True)
    ring.clear_data()
    with pytest.raises(ValueError, match="folds over"):
        write(ring, "a.gr3")
    write(ring, "a.msh")
    assert_array_equal(read_mesh("a.msh").points, ring.points)
    assert_array_equal(read_mesh("a.msh").faces, ring.faces)
    warped = sea()
    warped.points *= 1 + np.arange(20)[:, None] / 1e4
    with pytest.warns(UserWarning, match="neither flat nor on a sphere"):
        write(warped, "a.gr3")


def groups_of(path):
    """Return each element's physical tag and corners, as meshio reads them; and the groups' names."""
    file = meshio.read(path, "gmsh")
    blocks = zip(file.cell_data["gmsh:physical"], file.cells, strict=True)
    elements = [(tag, *row) for tags, block in blocks for tag, row in zip(tags, block.data, strict=True)]
    return elements, {name: tag for name, (tag, _) in file.field_data.items()}


def test_gmsh_s_groups_come_back():
    mesh = read_mesh(saved("a.msh", MSH))
    assert_array_equal(mesh.faces, [4, 0, 2, 3, 1, 3, 2, 4, 3])
    assert_array_equal(mesh["open_boundary"], [1, 1, 0, 0, 0])
    assert_array_equal(mesh["gmsh:boundary"], [7, 7, 8, 0, 8])
    write(mesh, "b.msh")
    write(read_mesh("b.msh"), "c.msh")
    assert Path("b.msh").read_text() == Path("c.msh").read_text()
    elements, names = groups_of("b.msh")
    assert sorted(elements) == [(5, 0, 2, 3, 1), (6, 0, 2, 3, 1), (6, 2, 4, 3), (7, 1, 0), (8, 2, 4)]
    assert names == {"Open sea": 7, "river mouth": 8, "shelf": 5, "all": 6}
    mesh["open_boundary"] = mesh["gmsh:boundary"] == 8
    with pytest.warns(UserWarning, match="groups of lines are lost"):
        write(mesh, "d.msh")
    elements, names = groups_of("d.msh")
    assert [row[1:] for row in elements if row[0] == names["open"]] == [(2, 4)]
    assert sum(row[0] == names["land"] for row in elements) == 4


def test_groups_with_no_names_are_not_taken_for_land_silently():
    mesh = read_mesh(saved("a.msh", re.sub(r"(?s)\$PhysicalNames.*\$EndPhysicalNames\n", "", MSH)))
    mesh["depth"] = np.ones(5)
    with pytest.warns(UserWarning, match="which of gmsh's groups 7, 8 is open"):
        write(mesh, "a.gr3")


def test_a_msh_holds_every_array():
    mesh, rng = sea(), np.random.default_rng(0)
    mesh.point_data.update({"a b": rng.random((20, 3)), "months": rng.random((20, 4))})
    mesh.cell_data.update({"error": rng.random(12), "level": np.ones(12)})
    mesh["months"][3] = np.nan
    write(mesh, "a.msh")
    assert_array_equal(meshio.read("a.msh", "gmsh").point_data["a b"], mesh["a b"])
    del mesh.cell_data["level"]
    write(mesh, "a.msh")
    for name in ("depth", "a b", "months", "error"):
        assert_array_equal(read_mesh("a.msh")[name], mesh[name])
    mesh.rename_array("a b", 'a"b')
    with pytest.raises(ValueError, match="double quote"):
        write(mesh, "a.msh")


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_binary_files_of_meshio_are_read(version):
    mesh = grid(np.arange(4) * 1e3, np.arange(3) * 1e3, depth=lambda x, y: x / 7)
    file = meshio.Mesh(mesh.points, [("quad", mesh.regular_faces)], {"depth": mesh["depth"]})
    meshio.gmsh.write("a.msh", file, version, binary=True)
    found = read_mesh("a.msh")
    for name in ("points", "faces", "active_scalars"):
        assert_array_equal(getattr(found, name), getattr(mesh, name))
    Path("a.msh").write_bytes(Path("a.msh").read_bytes()[:200])
    with pytest.raises(ValueError, match="cut short at byte"):
        read_mesh("a.msh")


@pytest.mark.parametrize("is_binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_itself_reads_ours_and_we_read_its(version, is_binary):
    gmsh = pytest.importorskip("gmsh")
    mesh = grid(np.arange(4) * 1e3, np.arange(3) * 1e3, open_boundary=lambda x, y: x == 0)
    write(mesh, "ours.msh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.open("ours.msh")
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", is_binary)
        gmsh.write("theirs.msh")
    finally:
        gmsh.finalize()
    found = read_mesh("theirs.msh")
    assert_array_equal(found.points[found.regular_faces], mesh.points[mesh.regular_faces])
    assert_array_equal(found["open_boundary"], found.points[:, 0] == 0)


@pytest.mark.parametrize("name", ["katrina.fort.14", "shinnecock.fort.14", "pyposeidon_hgrid.gr3"])
def test_a_real_mesh_comes_back_through_gmsh_s_format(data_dir, name):
    write(mesh := read_mesh(path := data_dir / "model_meshes" / name), "between.msh")
    write(read_mesh("between.msh"), name)
    assert_same_file(name, path)
    assert_allclose(mesh.points, unit_vectors(*parsed(path).nodes.T[1:3]), atol=1e-15)


def test_a_real_msh_comes_back(data_dir):
    write(read_mesh(path := data_dir / "model_meshes" / "north_sea.msh"), "a.msh")
    assert groups_of("a.msh") == groups_of(path)
    assert_array_equal(meshio.read("a.msh", "gmsh").points, meshio.read(path, "gmsh").points)


@pytest.mark.parametrize("suffix", [".obj", ".stl"])
@pytest.mark.parametrize("offset", [0, 4_500_000])
def test_a_shape_keeps_its_coordinates(suffix, offset):
    mesh = grid(offset + np.arange(4) / 7, offset + np.arange(3) / 7, z=lambda x, y: x - y)
    mesh = mesh.triangulate()
    mesh.points[:, 2] = mesh["z"]
    write(mesh, name := f"a{suffix}")
    ours, theirs = read_mesh(name), trimesh.load(name, process=False)
    assert ours.n_points == mesh.n_points
    for corners in (ours.points[ours.regular_faces], theirs.triangles):
        assert_allclose(corners, mesh.points[mesh.regular_faces], rtol=0, atol=1e-7)
    assert (b"\0" in Path(name).read_bytes()) == (suffix == ".stl" and not offset)


def test_a_shape_says_what_it_leaves_out():
    with pytest.warns(UserWarning, match="'depth' is left out"):
        write(sea(), "a.obj")
    assert_array_equal(read_mesh("a.obj").faces, sea().faces)
