"""Samples that lie past the edge of a surface, the end of a line or the skin of a solid."""

import numpy as np
import pytest
import pyvista as pv


def with_slope(mesh):
    mesh.clear_data()
    mesh["z"] = 100.0 * mesh.points[:, 0]
    return mesh


def box(side, count):
    return pv.ImageData(dimensions=[count] * 3, spacing=[side / (count - 1)] * 3, origin=[-side / 2] * 3)


def plane(side, count):
    return pv.Plane(i_size=side, j_size=side, i_resolution=count, j_resolution=count)


PAIRS = {
    "a little wider": lambda: (plane(1, 10), plane(1.18, 30)),
    "far wider": lambda: (plane(1, 10), plane(3, 60)),
    "line": lambda: (pv.Line(resolution=10), pv.Line((-0.59, 0, 0), (0.59, 0, 0), resolution=50)),
    "solid": lambda: (box(1, 4).to_tetrahedra(), box(1.25, 11)),
}


@pytest.mark.parametrize("name", PAIRS)
def test_they_do_not_pile_up_on_the_border(name):
    mesh, source = PAIRS[name]()
    with pytest.warns(UserWarning, match="beyond the border .* left out"):
        found = mesh.uhwt.interpolate(with_slope(source), "z", method="kriging")
    assert abs(found["z"] - 100 * mesh.points[:, 0]).max() < 1


def test_a_mesh_is_not_refined_for_them():
    with pytest.warns(UserWarning, match="beyond the border"):
        refined = plane(1, 2).uhwt.refine("z", source=with_slope(plane(2, 40)), tolerance=0.5)
    assert refined.n_cells == 8
    np.testing.assert_allclose(refined["z"], 100 * refined.points[:, 0], atol=0.5)


@pytest.mark.parametrize("last", [(0.52, 0, 0), (0.5, 0, 0.1)], ids=["just outside", "above the border"])
def test_a_lone_sensor_near_the_border_counts(last):
    sensors = pv.PolyData([[-0.4, 0, 0], [-0.3, 0.3, 0], [-0.3, -0.3, 0], [-0.1, 0, 0], last])
    sensors["z"] = [0.0, 0, 0, 0, 1]
    mesh = plane(1, 10)
    found = mesh.uhwt.interpolate(sensors, method="tree", stop_threshold=0, outliers="keep")
    assert found["z"][mesh.find_closest_point((0.5, 0, 0))] == pytest.approx(1)


@pytest.mark.filterwarnings("error:.*beyond the border")
def test_samples_off_a_closed_or_bent_surface_all_count():
    shell = pv.Icosphere(nsub=1).clip("z", origin=(0, 0, -0.5), invert=False)
    sensors = with_slope(pv.PolyData((points := pv.Icosphere(1.05, nsub=3).points)[points[:, 2] > 0]))
    for mesh in (shell, pv.Icosphere(nsub=1)):
        assert np.isfinite(mesh.uhwt.fit_field("z", source=sensors, method="tree").denoise()["z"]).all()


def test_the_fit_keeps_their_values_and_gives_them_no_others():
    source = with_slope(plane(3, 30))
    source["z"][::7] = np.nan
    with pytest.warns(UserWarning, match="beyond the border"):
        fit = plane(1, 4).uhwt.fit_field("z", source=source, method="tree")
    filled, is_out = fit.fill()["z"], abs(source.points).max(axis=1) > 0.51
    np.testing.assert_array_equal(filled[is_out], source["z"][is_out])
    assert np.isfinite(filled[~is_out]).all()


def test_samples_in_other_units_are_still_refused():
    with pytest.raises(ValueError, match="too far"):
        plane(1, 4).uhwt.interpolate(with_slope(plane(1000, 4)))
