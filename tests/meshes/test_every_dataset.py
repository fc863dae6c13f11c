"""Every filter on every kind of pyvista dataset, and what is special to solids, lines, clouds, images and blocks."""

import pickle
import re

import numpy as np
import pytest
import pyvista as pv
from scipy.interpolate import RBFInterpolator
from sklearn.neighbors import KNeighborsRegressor

import uhwt
from uhwt.accessors.mesh_accessor import MeshAccessor
from uhwt.cli import main
from uhwt.plotting.opengl import can_render

QUICK = {"method": "forest", "n_estimators": 8}


def grid(*dimensions):
    return pv.ImageData(dimensions=dimensions, spacing=(0.2, 0.25, 0.3))


def cloud():
    return np.random.default_rng(0).random((100, 3))


def explicit():
    structured = grid(5, 5, 5).cast_to_structured_grid()
    return structured.cast_to_explicit_structured_grid()


DATASETS = {
    "surface": lambda: pv.Plane(i_resolution=9, j_resolution=9),
    "tetrahedra": lambda: grid(5, 5, 5).to_tetrahedra(),
    "hexahedra": lambda: grid(5, 5, 5).to_hexahedra(),
    "structured": lambda: grid(5, 5, 5).cast_to_structured_grid(),
    "explicit": explicit,
    "rectilinear": lambda: pv.RectilinearGrid(*[np.linspace(0, 1, 5) ** 1.5] * 3),
    "flat rectilinear": lambda: grid(9, 9, 1).cast_to_rectilinear_grid(),
    "image": lambda: grid(5, 5, 5),
    "flat image": lambda: grid(9, 9, 1),
    "row of an image": lambda: grid(60, 1, 1),
    "cloud": lambda: pv.PolyData(cloud()),
    "point set": lambda: pv.PointSet(cloud()),
    "flat cloud": lambda: pv.PolyData(cloud() * [1, 1, 0]),
    "polyline": lambda: pv.Spline(cloud()[:4], 80),
    "segments": lambda: pv.lines_from_points(pv.Spline(cloud()[:4], 80).points),
    "blocks": lambda: pv.MultiBlock({"a": grid(5, 5, 5).to_tetrahedra(), "b": pv.Plane(center=(3, 0, 0))}),
}


def parts(mesh):
    return list(mesh) if isinstance(mesh, pv.MultiBlock) else [mesh]


def truth(mesh, association="point"):
    points = mesh.points if association == "point" else mesh.cell_centers().points
    return np.array(points @ [1, 0.7, 0.4], float)


def with_gaps(mesh, association="point"):
    for part in parts(mesh):
        part.clear_data()
        values = truth(part, association)
        values[np.random.default_rng(0).random(len(values)) < 0.3] = np.nan
        getattr(part, f"{association}_data")["t"] = values
    return mesh


def sensors(mesh):
    found = pv.PolyData(np.vstack([part.points for part in parts(mesh)]))
    found["t"] = truth(found)
    return found


def is_close(result, name="t", association="point"):
    for part in parts(result):
        expected = truth(part, association)
        assert (
            np.nanmean((getattr(part, f"{association}_data")[name] - expected) ** 2) < 0.25 * expected.var()
        )
        assert np.isfinite(part[name]).mean() > 0.4
    return True


def drawn(name, **keywords):
    def draw(mesh):
        getattr(mesh.uhwt.fill("t", interval=0.9, **QUICK).uhwt, name)("t", **keywords)
        return True

    return draw


def from_above(mesh):
    source = pv.Plane(i_size=40, j_size=40, i_resolution=1, j_resolution=1)
    source.cell_data["t"] = [7.0]
    return np.allclose(np.nanmean(mesh.uhwt.regrid(source, "t")["t"]), 7)


def read_off(mesh):
    if isinstance(mesh, pv.DataSet):
        mesh["t"] = truth(mesh)
    found = mesh.uhwt.evaluate("t", mesh)
    return np.allclose(found, mesh["t"], atol=0.01)  # the pieces of a ribbon overlap at its bends


FILTERS = {
    "fill": lambda mesh: is_close(mesh.uhwt.fill("t", interval=0.9, **QUICK)),
    "denoise": lambda mesh: is_close(mesh.uhwt.denoise("t", method="tree", stop_threshold=0)),
    "interpolate": lambda mesh: is_close(mesh.uhwt.interpolate(sensors(mesh), "t", method="tree")),
    "fit_field": lambda mesh: is_close(mesh.uhwt.fit_field("t", method="tree").predict()),
    "fit": lambda mesh: bool(mesh.uhwt.fit("t", method="tree")),
    "predict": lambda mesh: is_close(mesh.uhwt.predict(mesh.uhwt.fit("t", method="tree")), "value"),
    "partition": lambda mesh: all(
        len(set(each["leaf"])) == 2 for each in parts(mesh.uhwt.partition("t", max_leaves=2))
    ),
    "refine": lambda mesh: mesh.uhwt.refine("t", tolerance=0.1)["error"].max() <= 0.1,
    "regrid": from_above,
    "evaluate": read_off,
    "plot": drawn("plot", show=False),
    "plot_interval_width": drawn("plot_interval_width", show=False),
    "plot_map": drawn("plot_map"),
    "plot_globe": drawn("plot_globe", show=False),
}
# What a message may advise, and how a user would follow that.
ADVICE = {
    "Choose a block": lambda mesh: mesh[0],
    "slice()": lambda mesh: mesh.cast_to_unstructured_grid().slice("z"),
    "delaunay_2d()": lambda mesh: pv.PolyData(mesh.points * [1, 1, 0.01]).delaunay_2d(),
    "ribbon()": lambda mesh: mesh.extract_surface(algorithm=None).ribbon(width=0.002, normal=(0, 0, 1)),
}


def test_no_filter_is_left_out():
    assert {name for name in vars(MeshAccessor) if name[0] != "_"} == set(FILTERS)


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("kind", DATASETS)
def test_each_filter_works_or_its_advice_does(kind, name, monkeypatch):
    # The drawing itself is slow, and has a test below.
    monkeypatch.setattr("uhwt.meshes.pictures.plot_mesh", lambda mesh, label, **_: mesh[label].max())
    mesh, is_done = with_gaps(DATASETS[kind]()), False
    for _ in range(3):
        try:
            is_done = FILTERS[name](mesh)
            break
        except ValueError as error:
            message = str(error)
        if other := re.search(r"(?:use |with mesh.uhwt.)(plot|interpolate)\(\)", message):
            name = other[1]
        else:
            assert name in ("refine", "regrid", "evaluate", "plot_map", "plot_globe"), message
            (follow,) = (each for words, each in ADVICE.items() if words in message)
            mesh = with_gaps(follow(mesh))
    assert is_done


@pytest.mark.parametrize("kind", [each for each in DATASETS if each not in ("point set", "polyline")])
def test_cell_data_stays_with_its_cells(kind):
    mesh = with_gaps(DATASETS[kind](), "cell")
    filled = mesh.uhwt.fill("t", interval=0.9, **QUICK)
    assert is_close(filled, association="cell")
    for before, after in zip(parts(mesh), parts(filled), strict=True):
        assert type(after) is type(before)
        np.testing.assert_array_equal(np.where(np.isnan(before["t"]), np.nan, after["t"]), before["t"])
        assert (after.cell_data["t_lower"] <= after.cell_data["t_upper"]).all()


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("kind", ["hexahedra", "rectilinear", "flat cloud", "polyline"])
def test_the_default_fit_has_all_its_results_and_survives_saving(kind, tmp_path):
    mesh = with_gaps(DATASETS[kind]())
    mesh["c"] = np.random.default_rng(1).normal(size=mesh.n_points)
    mesh["t"] += 0.1 * mesh["c"]
    fit, expected = mesh.uhwt.fit_field("t", covariates="c", method="kriging"), truth(mesh) + 0.1 * mesh["c"]
    result = fit.predict(interval=0.9)
    assert np.std(result["t"] - expected) < 0.05 * expected.std()
    fit.save(tmp_path / "model.nc")
    for again in (
        mesh.uhwt.predict(uhwt.load(tmp_path / "model.nc"), interval=0.9),
        pickle.loads(pickle.dumps(fit)).predict(interval=0.9),
    ):
        np.testing.assert_array_equal(again["t_upper"], result["t_upper"])
    # VTK integrates a linear field exactly.
    mesh["t"] = truth(mesh)
    sums, measure = mesh.integrate_data(), "Length" if kind == "polyline" else "Volume"
    mean = mesh["t"].mean() if kind == "flat cloud" else sums["t"][0] / sums[measure][0]
    assert float(mesh.uhwt.fit_field("t", method="kriging").area_mean()["mean"]) == pytest.approx(
        mean, rel=1e-4
    )


def test_a_polyline_has_its_cell_value_halfway_along():
    bent = pv.PolyData(
        [[0.0, 0, 0], [3, 0, 0], [3, 1, 0], [3, 2, 0], [3, 4, 0]], lines=[3, 0, 1, 2, 3, 2, 3, 4]
    )
    bent["t"] = np.array([0.0, 3, 4, 5, 7])  # the length so far
    probes = pv.PolyData([[2.0, 0, 0], [3, 2.5, 0], [1.9, 0, 0], [2.1, 0, 0], [3, 2.4, 0], [3, 2.6, 0]])
    probes["t"] = [1.0, 2, 0, 0, 0, 0]
    assert bent.uhwt.interpolate(probes, onto="cell", method="tree", outliers="keep").cell_data[
        "t"
    ].tolist() == [1, 2]


def halves(gap):
    """Two bars that are joined at y < 0.2, and elsewhere face each other across a gap. Also each point's side."""
    bars = [
        pv.ImageData(dimensions=(6, 12, 4), spacing=[0.1] * 3, origin=(x, 0, 0)).to_hexahedra()
        for x in (-0.5, 0)
    ]
    mesh = pv.merge(bars, merge_points=False)
    side, points = np.where(np.arange(mesh.n_points) < bars[0].n_points, -1, 1), np.array(mesh.points, float)
    is_joint = (abs(points[:, 0]) < 1e-6) & (points[:, 1] < 0.25)
    number = np.arange(mesh.n_points)
    number[is_joint & (side > 0)] = number[is_joint & (side < 0)]
    points[:, 0] += gap / 2 * side * ~is_joint
    side = side * np.clip((points[:, 1] - 0.2) / 0.3, 0, 1)
    mesh = pv.UnstructuredGrid(
        {pv.CellType.HEXAHEDRON: number[mesh.cell_connectivity.reshape(-1, 8)]}, points
    )
    mesh["side"] = side
    return mesh.remove_unused_points()


@pytest.mark.parametrize(("gap", "method"), [(0, "boosting"), (0.01, "kriging"), (0, "forest")])
def test_a_jump_across_a_slit_does_not_leak(gap, method):
    mesh = halves(gap)
    side, (x, y, _) = mesh["side"], mesh.points.T
    is_lip = (abs(x) < 0.05) & (y > 0.75)
    # One lip is hidden, so that the nearest values in space are those of the other.
    is_hidden = np.where(is_lip, side > 0, np.random.default_rng(0).random(mesh.n_points) < 0.5)
    mesh["t"] = np.where(is_hidden, np.nan, side)
    fit = mesh.uhwt.fit_field("t", method=method, bounds=None)
    for result in (fit.fill(), fit.predict(mesh.copy())):
        assert abs(result["t"] - side)[is_lip].max() < 0.05


def test_a_variogram_of_lines_has_their_lengths():
    wire = pv.Line((0, 0, 0), (6, 8, 0), resolution=100)
    wire["t"] = np.random.default_rng(0).normal(size=101).cumsum()
    distance = wire.uhwt.fit_field("t", method="kriging").variogram()["distance"]
    assert float(distance[0]) == pytest.approx(0.1, rel=0.01)
    assert 3 < distance[-1] < 5


def test_a_bayesian_tree_that_cuts_no_cell_has_leaves():
    mesh = with_gaps(DATASETS["tetrahedra"]())
    assert mesh.uhwt.partition("t", method="bayes", max_depth=1).volume == pytest.approx(0.8 * 1 * 1.2)


def test_a_field_follows_a_coil_and_does_not_jump_between_its_turns():
    along = np.linspace(0, 1, 400)
    coil = pv.lines_from_points(np.column_stack([np.cos(50 * along), np.sin(50 * along), along / 20]))
    coil["t"] = np.where(np.arange(400) % 7, np.nan, np.sin(25 * along))
    assert abs(coil.uhwt.fill("t", method="kriging")["t"] - np.sin(25 * along)).max() < 0.05


@pytest.mark.parametrize("kind", ["tetrahedra", "segments"])
def test_a_piece_with_no_data_is_named_and_left_empty(kind):
    seen, unseen = with_gaps(DATASETS[kind]()), DATASETS[kind]().translate((3, 0, 0))
    unseen["t"] = np.full(unseen.n_points, np.nan)
    mesh = pv.merge([seen, unseen], merge_points=False)
    with pytest.warns(UserWarning, match="no data on 1 of the mesh's 2 pieces"):
        filled = mesh.uhwt.fill("t", method="tree")
    np.testing.assert_array_equal(np.isnan(filled["t"]), mesh.points[:, 0] > 2.5)


def test_sensors_in_other_units_are_refused_in_a_grid():
    mesh = DATASETS["rectilinear"]()
    with pytest.raises(ValueError, match=r"too far.*max_distance"):
        mesh.uhwt.interpolate(sensors(mesh).scale(1000), "t")


def test_an_image_is_filled_by_its_spacing():
    filled = []
    for spacing in [(1, 20, 1), (20, 1, 1)]:
        image = pv.ImageData(dimensions=(3, 3, 1), spacing=spacing)
        image["t"] = [np.nan, 5, np.nan, 1, np.nan, 1, np.nan, 5, np.nan]
        nearest = KNeighborsRegressor(1)
        filled.append(
            [image.uhwt.fill(method=nearest, **options)["t"][4] for options in ({}, {"bounds": (0, 9)})]
        )
    assert filled == [[1, 1], [5, 5]]


def test_an_image_is_denoised_better_for_its_spacing():
    image, rng = pv.ImageData(dimensions=(256, 32, 1), spacing=(1, 8, 1)), np.random.default_rng(0)
    clean = sum(
        np.hypot.reduce(image.points[:, :2] - centre, axis=1) < 30 for centre in rng.uniform(0, 256, (25, 2))
    )
    image["t"] = clean + rng.normal(0, 0.5, image.n_points)
    blind = uhwt.denoise(image["t"].reshape(32, 256)).ravel()
    assert np.mean((image.uhwt.denoise()["t"] - clean) ** 2) < np.mean((blind - clean) ** 2)


def test_an_image_takes_the_options_of_any_mesh():
    image = with_gaps(grid(9, 9, 1))
    image["w"], image["half"] = (
        np.arange(81.0) % 5,
        np.where(np.isnan(image["t"]), np.nan, 3 * (image["t"] > 1.5)),
    )
    assert set(image.uhwt.fill("half", kind="class", method="tree")["half"]) == {0, 3}
    image["t"][image["w"] == 0] += 50
    assert image.uhwt.denoise("t", weights="w", method="tree")["t"][~np.isnan(image["t"])].max() < 5


def test_blocks_keep_their_names_and_nesting_and_what_is_not_filtered():
    solid, sheet = with_gaps(DATASETS["tetrahedra"]()), with_gaps(pv.Plane())
    empty = sheet.copy()
    empty["t"][:] = np.nan
    blocks = pv.MultiBlock(
        {"in": pv.MultiBlock({"solid": solid, "none": None}), "bare": pv.Cube(), "empty": empty}
    )
    blocks.append(sheet, "bare")
    before = blocks.copy()
    with pytest.warns(UserWarning, match="no data on the block.*'empty'"):
        filled = blocks.uhwt.fill("t", method="tree")
    assert blocks == before
    assert (filled.keys(), filled["in"].keys(), filled[1]) == (blocks.keys(), ["solid", "none"], blocks[1])
    for found, alone in ((filled["in"]["solid"], solid), (filled[3], sheet)):
        np.testing.assert_array_equal(found["t"], alone.uhwt.fill(method="tree")["t"])
    blocks.pop(2)
    fits = pickle.loads(pickle.dumps(blocks.uhwt.fit_field("t", method="tree")))
    assert list(fits) == ["in/solid", "bare-02"]
    assert fits.fill()["in"] == filled["in"]
    with pytest.raises(ValueError, match=re.escape("No block has point or cell array 'u'")):
        blocks.uhwt.fill("u")


def test_blocks_change_in_place_only_if_all_succeed():
    blocks = with_gaps(DATASETS["blocks"]())
    first, blocks[0]["w"] = blocks[0], np.ones(125)
    with pytest.raises(ValueError, match=r"In the block 'b'.*'w'"):
        blocks.uhwt.fill("t", method="tree", weights="w", inplace=True)
    assert np.isnan(first["t"]).any()
    assert blocks.uhwt.fill("t", method="tree", inplace=True) is blocks
    assert np.isfinite(first["t"]).all()


def test_a_sensor_serves_only_the_block_that_it_lies_in():
    blocks = pv.MultiBlock([grid(5, 5, 5).to_hexahedra().translate((x, 0, 0)) for x in (0, 0.81)])
    source = sensors(blocks)
    source["t"] = np.repeat([1.0, 2.0], 125)
    assert [set(each["t"]) for each in blocks.uhwt.interpolate(source, method="tree")] == [{1}, {2}]


def test_a_solid_is_drawn_as_slices(tmp_path):
    if not can_render():
        pytest.skip("OpenGL does not work here")
    mesh = grid(5, 5, 5).to_tetrahedra()
    mesh["t"] = truth(mesh)
    plotter = mesh.uhwt.plot("t", show=False, screenshot=tmp_path / "solid.png")
    (shown,) = (each for each in plotter.meshes if "t" in each.point_data)
    assert shown.area == pytest.approx(0.8 * 1 + 0.8 * 1.2 + 1 * 1.2, rel=1e-4)
    np.testing.assert_allclose(shown["t"], truth(shown), atol=1e-5)
    plotter.close()


def test_the_command_carries_sensors_into_a_solid(tmp_path):
    mesh, (solid, probes, model, out) = (
        halves(0.01),
        (str(tmp_path / name) for name in ("a.vtu", "b.vtp", "c.nc", "d.vtu")),
    )
    mesh.save(solid)
    sensors(mesh).save(probes)
    assert not main(["fit", probes, "--target", solid, "--method", "tree", "--model", model])
    assert not main(["predict", model, solid, "--output", out])
    assert isinstance(uhwt.load(model).domain_, uhwt.Volume)
    assert is_close(pv.read(out))


def test_a_real_flow_is_filled_better_than_by_an_rbf(data_dir):
    mesh = pv.read(data_dir / "model_meshes" / "post_tets.vtk")
    pressure, is_hidden = np.array(mesh["Pressure"]), np.random.default_rng(0).random(mesh.n_points) < 0.8
    mesh["Pressure"][is_hidden] = np.nan
    filled = mesh.uhwt.fill("Pressure", interval=0.9, method="kriging")
    peer = RBFInterpolator(mesh.points[~is_hidden], pressure[~is_hidden], smoothing=0.01)(mesh.points)
    assert np.std((filled["Pressure"] - pressure)[is_hidden]) < np.std((peer - pressure)[is_hidden])
    assert (
        0.85
        < ((filled["Pressure_lower"] <= pressure) & (pressure <= filled["Pressure_upper"]))[is_hidden].mean()
        < 0.95
    )
