import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_predict

import uhwt


def test_residuals_are_those_of_scikit_learn(stations):
    result = stations.uhwt.cross_validate(method="tree", block_km=2000, n_splits=3, random_state=4)
    X, y = np.column_stack([stations.lon, stations.lat]), stations.t.values
    folds = uhwt.SphericalBlockKFold(3, 2000, random_state=4)
    residual = y - cross_val_predict(uhwt.UHTreeRegressor(random_state=4), X, y, cv=folds)
    assert_allclose(result.residual, residual)
    assert_allclose(result.rmse, [np.sqrt(np.mean(residual[test] ** 2)) for _, test in folds.split(X)])


def test_slices_share_the_folds_and_gaps_stay(series, tmp_path):
    result = series.uhwt.cross_validate(method="tree", n_splits=2)
    assert result.rmse.sizes == {"time": 4, "fold": 2}
    assert result.test_fold.dims == ("lat", "lon")
    assert_array_equal(result.residual.isnull(), series.t.isnull())
    result.to_netcdf(tmp_path / "errors.nc")


def test_the_error_is_weighted(grid):
    area = np.cos(np.radians(grid.lat))
    result = grid.uhwt.cross_validate(method="tree", weights=area, n_splits=2)
    squares = result.residual.where(result.test_fold == 1) ** 2
    assert_allclose(result.rmse[1], np.sqrt(squares.weighted(area).mean()))


def test_too_few_blocks_are_refused(grid):
    with pytest.raises(ValueError, match="smaller blocks"):
        grid.isel(lat=[9], lon=[0, 1]).fillna(0).uhwt.cross_validate(method="tree")
