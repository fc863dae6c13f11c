"""``.uhwt`` on the frames of pandas and geopandas, and frames as targets."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_array_equal

import uhwt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TREE = {"method": "tree"}


def test_a_frame_is_fitted_as_its_dataset_is_and_stays_as_it_was(frame):
    frame = frame.assign(z=frame.z.where(frame.x < 508e3).astype("Float64"), tags=[["a"]] * len(frame))
    frame = frame.assign(soil=pd.Categorical(np.where(frame.y > 5004e3, "clay", "sand")))
    before, weights = frame.copy(), frame.y - 5e6
    filled = frame.uhwt.fill("z", weights=weights[::-1], **TREE)
    dataset = frame[["x", "y", "z"]].astype(float).assign(w=weights).to_xarray()
    pd.testing.assert_series_equal(
        filled, dataset.uhwt.fill("z", weights="w", **TREE).to_series(), check_index=False
    )
    assert filled.index.equals(frame.index)
    assert frame.uhwt.denoise("z", **TREE).isna().equals(frame.z.isna())
    assert frame.uhwt.cross_validate("z", folds="soil", **TREE).sizes["fold"] == 2
    pd.testing.assert_frame_equal(frame, before)


def test_a_frame_as_the_target_gives_a_frame_with_its_index(frame):
    fit, target = frame.uhwt.fit(), frame.iloc[[7, 3, 7]].drop(columns="z")
    where = {"x": target.x.values, "y": target.y.values}
    found, bounds, draws = fit.predict(target), fit.predict_interval(target), fit.sample(target, n_draws=2)
    assert all(each.index.equals(target.index) for each in (found, bounds, draws))
    assert_array_equal(found.z, fit.predict(**where))
    assert_array_equal(bounds.upper, fit.predict_interval(**where).upper)
    assert_array_equal(draws[["z_0", "z_1"]].T, fit.sample(n_draws=2, **where))
    assert list(fit.to_dataset(target, interval=0.9)) == ["x", "y", "z", "z_lower", "z_upper"]
    with pytest.raises(TypeError, match="to_csv"):
        uhwt.write(found, "never.csv")


def test_rows_with_times_get_their_own_slice_and_others_get_every_one(frame):
    long = pd.concat([frame.assign(year=2000), frame.assign(year=2001, z=frame.z + 10)]).sample(
        frac=1, random_state=0
    )
    fit = long.uhwt.fit("z", by="year", **TREE)
    assert_array_equal(fit.predict(long).z > 10, long.year == 2001)
    every = fit.predict(frame[:3])
    assert every.index.tolist() == ["s0", "s1", "s2"] * 2
    assert_array_equal(every.z > 10, every.year == 2001)


def test_points_bring_their_system_and_keep_their_geometry(points, frame):
    fit, expected = points.uhwt.fit(**TREE), frame.uhwt.fit(crs=32633, **TREE).predict(frame).z
    for target in (points.to_crs(3035), points.geometry.to_crs(4326)):
        found = fit.predict(target)
        assert found.geometry.equals(target.geometry)
        assert found.crs == target.crs
        assert_array_equal(found.z, expected)


def test_a_bare_plane_says_that_it_takes_the_system_of_a_target(points, frame):
    fit = frame.uhwt.fit(**TREE)
    with pytest.warns(UserWarning, match="taken to be in that of the target"):
        assert_array_equal(fit.predict(points).z, fit.predict(frame).z)
    with pytest.raises(ValueError, match="in degrees, needs the globe"):
        fit.predict(points.to_crs(4326))


@pytest.mark.parametrize("shape", [shapely.box(0, 0, 1, 1), shapely.LineString([(0, 0), (1, 1)])])
def test_lines_and_polygons_are_refused_by_name(points, shape):
    others = points.set_geometry([shape, *points.geometry[1:]], crs=points.crs)
    for ask in (others.uhwt.fit, lambda: points.uhwt.fit(**TREE).predict(others)):
        with pytest.raises(ValueError, match=f"1 of its 80 geometries are '{shape.geom_type}'"):
            ask()


@pytest.mark.parametrize("ordered", [False, True])
def test_categories_of_text_are_no_field(frame, ordered):
    with pytest.raises(ValueError, match=r"'soil' holds .*not real numbers"):
        frame.assign(soil=pd.Categorical(["clay"] * len(frame), ordered=ordered)).uhwt.fit("soil")


def test_the_import_loads_nothing_for_gis():
    heavy = {"geopandas", "pyproj", "rasterio", "rioxarray", "shapely", "zarr"}
    code = f"import sys, uhwt, pandas; assert hasattr(pandas.DataFrame, 'uhwt') and not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
