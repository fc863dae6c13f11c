import pickle

import numpy as np
import pytest
import pyvista as pv
import xarray as xr

import uhwt
from uhwt.domains.geography import lon_lat, unit_vectors
from uhwt.domains.masked import MaskedSphere
from uhwt.labelled import reading
from uhwt.options import FitOptions


def read_field(labelled, var=None, **options):
    return reading.read_field(labelled, var, FitOptions(**options))


def hidden_south(seas):
    return seas.t.where(seas.north | (abs(seas.lat - seas.lon + 10) > 5) | (abs(seas.lat - 10) > 6))


def as_curvilinear(dataset):
    lat, lon = xr.broadcast(dataset.lat, dataset.lon)
    dims = ("y", "x")
    sheared = {"lon": (dims, (lon + 0.37 * lat).values), "lat": (dims, (lat + 0.11 * lon).values)}
    return dataset.drop_vars(["lon", "lat"]).rename(lat="y", lon="x").assign_coords(sheared)


@pytest.mark.parametrize("seed", range(3))
def test_a_point_is_found_on_the_face_that_brute_force_finds(seed):
    rng, ball = np.random.default_rng(seed), pv.Icosphere(nsub=seed + 1)
    vertices, faces = np.array(ball.points, float), ball.regular_faces[rng.random(ball.n_cells) < 0.6]
    vertices /= np.linalg.norm(vertices, axis=1, keepdims=True)
    points = uhwt.datasets.sample_sphere(500, rng)
    is_inside = (np.linalg.solve(vertices[faces].transpose(0, 2, 1), points.T) >= 0).all(axis=1).any(axis=0)
    domain, X = MaskedSphere(vertices, faces), np.column_stack(lon_lat(points))
    np.testing.assert_array_equal(domain.pieces_under(X) >= 0, is_inside)
    located = domain.locate(X[is_inside]).position + domain.origin
    np.testing.assert_allclose(
        located / np.linalg.norm(located, axis=1, keepdims=True), points[is_inside], atol=1e-9
    )


@pytest.mark.parametrize("layout", [lambda same: same, as_curvilinear])
def test_nothing_crosses_land_even_at_a_corner(seas, layout):
    given = layout(seas.assign(v=hidden_south(seas)))
    assert float(abs(given.uhwt.fill("v", method="kriging") - given.t).where(given.sea).max()) > 2
    filled = given.uhwt.fill("v", mask="sea")
    assert (filled.notnull() == given.sea).all()
    assert float(abs(filled - given.t).max()) < 0.1
    assert filled.where(given.v.notnull()).equals(given.v.where(given.sea))


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        (np.arange(0, 360, 15.0), np.arange(-82.5, 90, 15)),
        (np.arange(-180, 181, 15.0), np.arange(90, -91, -15.0)),
    ],
)
def test_a_globe_is_joined_at_its_seam_and_poles(lon, lat):
    grid = xr.Dataset(coords={"lat": lat, "lon": lon})
    field = (grid.lat + 0 * grid.lon).rename("v")
    whole = read_field(field, mask=field > -99).positions.mask
    X = np.column_stack(lon_lat(uhwt.datasets.sample_sphere(300, 0)))
    assert (whole.pieces_under(np.vstack([X, [[0, 90], [180, -90]]])) == 0).all()
    # One wall from pole to pole parts nothing, since the globe goes round.
    assert read_field(field, mask=grid.lon != 90).positions.mask.n_pieces == 1
    assert read_field(field, mask=(grid.lon != 90) & (grid.lon != 150)).positions.mask.n_pieces == 2


@pytest.mark.usefixtures("hasty")
def test_raising_one_basin_changes_nothing_in_another(seas):
    field = hidden_south(seas) + np.random.default_rng(0).normal(0, 0.1, (20, 20))
    before, after = (
        (field + added * seas.north).uhwt.fit(mask=seas.sea, method="kriging") for added in (0, 100)
    )
    for result in (
        lambda fit: fit.predict(),
        lambda fit: fit.predict_interval().upper,
        lambda fit: fit.sample(n_draws=2),
    ):
        assert float(abs(result(after) - result(before) - 100 * seas.north).max()) < 1e-4


@pytest.mark.parametrize("dim", ["lon", "lat"])
def test_a_single_row_or_column_takes_a_mask(seas, dim):
    line = seas.isel({dim: [10]})
    assert (line.uhwt.fit("t", mask="sea").predict().notnull() == line.sea).all()


@pytest.mark.usefixtures("hasty")
def test_a_basin_with_no_data_is_reported_and_left_out_of_every_result(seas, tmp_path):
    with pytest.warns(UserWarning, match=r"no data in 1 of the 2 separate basins.*left NaN"):
        fit = seas.t.where(seas.north).uhwt.fit(mask=seas.sea)
    fit.save(tmp_path / "model.nc")
    for each in (fit, uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert each.predict(resolution=0.4).equals(fit.predict(resolution=0.4))
        for result in (each.predict(), each.predict_interval().upper, each.sample(n_draws=1)[0]):
            assert (result.notnull() == seas.north).all()
        assert "2 separate basins" in repr(each)
    expected = seas.t.where(seas.north).weighted(np.cos(np.radians(seas.lat))).mean()
    assert fit.area_mean()["mean"] == pytest.approx(float(expected))
    assert np.isnan(fit.gap_rmse)
    assert fit.predict(lon=[12, 100], lat=[15, 15]).isnull().values.tolist() == [False, True]


@pytest.mark.usefixtures("hasty")
def test_stations_take_a_mask_on_a_grid_of_its_own(seas):
    points = hidden_south(seas).stack(point=("lat", "lon")).reset_index("point").dropna("point")
    with pytest.warns(UserWarning, match=r"\d+ value\(s\) of 't' lie outside the mask"):
        fit = points.uhwt.fit(mask=seas.sea)
    predicted = fit.predict(seas)
    assert (predicted.notnull() == seas.sea).all()
    assert float(abs(predicted - seas.t).max()) < 0.1


def test_unstructured_cells_take_a_mask_of_their_own():
    xyz = np.array(pv.Icosphere(nsub=3).points, float)
    (lon, lat), is_open = lon_lat(xyz), abs(xyz[:, 2]) > 0.15
    truth = xr.DataArray(5.0 * (lat > 0) + xyz[:, 0], {"lon": ("cell", lon), "lat": ("cell", lat)}, "cell")
    filled = truth.where((lat > 0) | (lat < -30)).uhwt.fill(mask=truth.copy(data=is_open))
    assert (filled.notnull() == is_open).all()
    assert float(abs(filled - truth).max()) < 0.3


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("chunked", [False, True])
def test_each_level_has_its_own_mask_and_a_series_shares_one(seas, chunked, tmp_path):
    seas = seas.isel(lat=slice(7), lon=slice(7))
    is_open = xr.concat([seas.sea, seas.north, seas.sea & False], "depth")
    truth = (seas.t + xr.DataArray(np.sin(np.arange(6)), dims="time")).expand_dims(depth=3)
    given = truth.where(np.random.default_rng(0).random(truth.shape) > 0.3)
    with pytest.warns(UserWarning, match="no valid value"):
        fit = (
            (given.chunk(time=4) if chunked else given)
            .uhwt.fit(mask=is_open, along="time", method="kriging")
            .compute()
        )
    filled = fit.fill()
    assert (filled.notnull() == is_open).all()
    assert float(abs(filled - truth).max()) < 0.2
    fit.save(tmp_path / "model.nc")
    assert uhwt.load(tmp_path / "model.nc").isel(depth=1).fill().equals(filled.isel(depth=1))
    with pytest.raises(ValueError, match="changes along 'depth'"):
        given.uhwt.fit(mask=is_open, along="depth")


@pytest.mark.usefixtures("hasty")
def test_levels_with_their_own_masks_are_fitted_one_by_one_too(seas):
    seas = seas.isel(lat=slice(12), lon=slice(12))
    is_open, truth = xr.concat([seas.sea, seas.north], "depth"), seas.t.expand_dims(depth=2)
    filled = truth.where(np.random.default_rng(0).random(truth.shape) > 0.3).uhwt.fill(
        mask=is_open, method="kriging"
    )
    xr.testing.assert_allclose(filled, truth.where(is_open), atol=0.2)


@pytest.mark.usefixtures("hasty")
def test_other_methods_pictures_and_cross_validation_work_with_a_mask(seas):
    tree = seas.uhwt.fit("t", mask="sea", method="tree")
    np.testing.assert_allclose(tree.predict(), seas.t.where(seas.sea))
    assert tree.plot(triangles=True).figure
    assert "held-out RMSE" in tree.summary()
    assert tree.refine(max_faces=200).n_cells <= 200
    assert seas.uhwt.cross_validate("t", mask="sea", block_km=500, n_splits=2).rmse.max() < 0.2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda seas: seas.sea[::2, ::2], "another grid.*along"),
        (lambda seas: seas.sea.assign_coords(lon=seas.lon + 0.5), "another grid.*'lon'"),
        (lambda seas: seas.sea.rename(lat="y", lon="x"), "another grid.*lies along"),
        (lambda seas: 2 * seas.north + 1, "holds 1, 3"),
        (lambda seas: seas.sea & False, "nothing open"),
        (lambda seas: ~seas.sea, "Every value.*outside"),
        (lambda seas: "ocean", "'ocean', which is not a variable"),
    ],
)
def test_a_bad_mask_is_refused(seas, make, message):
    with pytest.raises(ValueError, match=message):
        seas.assign(t=seas.t.where(seas.sea)).uhwt.fit("t", mask=make(seas))


@pytest.fixture
def mesh(seas):
    """The open cells of `seas` as nodes, with quadrilaterals and some triangles between them, padded with -1."""
    nodes = seas.assign(v=hidden_south(seas)).stack(node=("lat", "lon")).reset_index("node")
    nodes = nodes.isel(node=nodes.sea.values)
    number = np.where(seas.sea, np.cumsum(seas.sea.values).reshape(20, 20) - 1, -1)
    quads = np.stack([number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]], -1).reshape(-1, 4)
    quads = np.take_along_axis(quads, np.argsort(quads < 0, axis=1, kind="stable"), 1)
    return nodes.assign(cells=(("face", "corner"), quads[quads[:, 2] >= 0]))


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda cells: cells.T,
        lambda cells: cells + 1,
        lambda cells: (cells + 1).where(cells >= 0).assign_attrs(start_index=1),
        lambda cells: cells.where(cells >= 0, 99999).assign_attrs(_FillValue=99999),
    ],
)
def test_every_spelling_of_connectivity_gives_one_surface(mesh, rewrite):
    plain = read_field(mesh, "v", faces="cells").positions.mask
    assert plain.n_pieces == 2
    assert read_field(mesh.assign(cells=rewrite(mesh.cells)), "v", faces="cells").positions.mask == plain


@pytest.mark.usefixtures("hasty")
def test_distances_run_along_the_faces(mesh):
    assert float(abs(mesh.uhwt.fill("v", faces="cells") - mesh.t).max()) < 0.1
    with pytest.warns(UserWarning, match="no data in 1"):
        northern = mesh.assign(v=mesh.v.where(mesh.north)).uhwt.fill("v", faces=mesh.cells)
    assert (northern.notnull() == mesh.north).all()
    with pytest.warns(UserWarning, match="outside the mask"):
        assert mesh.uhwt.fill("v", faces="cells", mask="north").equals(northern)


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("location", ["point", "cell"])
def test_ugrid_gives_its_own_topology(location):
    ball = pv.Icosphere(nsub=3)
    halves = ball.extract_cells(abs(ball.cell_centers().points[:, 2]) > 0.1).extract_surface(algorithm=None)
    xyz = halves.points if location == "point" else halves.cell_centers().points
    halves.clear_data()
    halves["t"] = 5.0 * (xyz[:, 2] > 0) + xyz[:, 0]
    grid = uhwt.to_ugrid(halves)
    given = grid.assign(t=grid.t.where((xyz[:, 2] > 0) | (xyz[:, 2] < -0.5)))
    filled = given.uhwt.fill("t", faces=True)
    assert filled.notnull().all()
    assert float(abs(filled - grid.t).max()) < 0.3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda mesh: mesh.cells.where(mesh.cells != 50, 5000), r"out of range.*380 nodes.*5000"),
        (lambda mesh: mesh.cells.where(mesh.cells != 50, 380), "out of range"),
        (lambda mesh: mesh.cells.where(mesh.cells != 50, -7), "out of range"),
        (lambda mesh: mesh.cells / 2, "whole numbers"),
        (lambda mesh: "t", "along faces and corners"),
        (lambda mesh: "tri", "'tri' is not a variable.*'cells'"),
        (lambda mesh: True, "UGRID topology, and there is none"),
    ],
)
def test_bad_connectivity_is_refused(mesh, make, message):
    with pytest.raises(ValueError, match=message):
        mesh.uhwt.fit("v", faces=make(mesh))


@pytest.mark.parametrize(
    ("file", "name", "options", "most_pieces"),
    [
        ("ww3_gbl_tri_hs.nc", "hs", lambda ds: {"faces": "tri"}, 1),
        ("mpas_QU_1920km.nc", "areaCell", lambda ds: {"faces": "verticesOnCell"}, 1),
        ("mpas_QU_1920km.nc", "areaCell", lambda ds: {"faces": "cellsOnVertex"}, 1),
        ("orca2_votemper.nc", "votemper", lambda ds: {"mask": ds.votemper.notnull()}, 30),
        ("triangular_grid_ICON.nc", "S", lambda ds: {"mask": ds.wet_c[0]}, 30),
        ("rotated_pole.nc", "air_pressure_at_sea_level", lambda ds: {"mask": ds.grid_latitude > 0}, 1),
    ],
)
def test_real_grids_hold_their_own_open_cells(data_dir, file, name, options, most_pieces):
    dataset = xr.load_dataset(data_dir / "netcdf" / file)
    field = read_field(dataset, name, **options(dataset))
    field = field.isel(dict.fromkeys(field.slice_dims, 0))
    X, is_open = field.positions.flat(), field.flat(field.usable)
    assert is_open.any()
    assert (field.positions.mask.pieces_under(X[is_open]) >= 0).all()
    assert field.positions.mask.n_pieces <= most_pieces
    located = field.positions.mask.locate(X[is_open]).position + field.positions.mask.origin
    assert np.abs(located - unit_vectors(*X[is_open].T)).max() < 0.03
