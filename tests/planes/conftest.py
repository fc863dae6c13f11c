"""A smooth field over 10 by 7.5 km of UTM zone 33, as a raster and at stations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture
def hill():
    return lambda x, y: 5 + np.sin((x - 5e5) / 2000) + (y - 5e6) / 5000


@pytest.fixture
def whole(hill):
    x, y = 500_250 + 500 * np.arange(20.0), 5_007_250 - 500 * np.arange(15.0)
    return xr.DataArray(hill(x, y[:, None]), {"y": y, "x": x}, name="z")


@pytest.fixture
def gappy(whole):
    return whole.where(np.random.default_rng(0).random(whole.shape) > 0.3)


@pytest.fixture
def frame(hill):
    rng = np.random.default_rng(1)
    x, y = rng.uniform([5e5, 5e6], [5.1e5, 5.0075e6], (80, 2)).T
    index = pd.Index([f"s{number}" for number in range(80)], name="site")
    return pd.DataFrame({"x": x, "y": y, "z": hill(x, y) + rng.normal(0, 0.01, 80)}, index)


@pytest.fixture
def points(frame):
    geopandas = pytest.importorskip("geopandas")
    return geopandas.GeoDataFrame(
        frame[["z"]], geometry=geopandas.points_from_xy(frame.x, frame.y), crs=32633
    )


@pytest.fixture
def rasterio(tmp_path, monkeypatch):
    """The test runs in an empty folder, and with ``.rio``."""
    monkeypatch.chdir(tmp_path)
    pytest.importorskip("rioxarray")
    return pytest.importorskip("rasterio")
