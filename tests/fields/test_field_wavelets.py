import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import uhwt


def test_every_slice_is_truncated_and_the_result_is_saved(series, tmp_path):
    fit = series.uhwt.fit(method="tree")
    fit.truncate(n_coefficients=30).save(tmp_path / "model.nc")
    kept = uhwt.load(tmp_path / "model.nc")
    for time in range(4):
        squares = np.sort(fit.isel(time=time).wavelets().coefficient.values ** 2)
        assert float(((kept.predict() - series.t)[time] ** 2).sum()) == pytest.approx(squares[:-30].sum())
    xr.testing.assert_allclose(fit.denoise(), series.t)
    with pytest.raises(ValueError, match="Choose a slice"):
        fit.wavelets()


@pytest.mark.parametrize("name", ["wavelets", "truncate", "plot_scales"])
def test_an_ensemble_has_no_wavelets(grid, name):
    with pytest.raises(ValueError, match="method='tree'"):
        getattr(grid.uhwt.fit(method="forest", n_estimators=2), name)()


@pytest.mark.parametrize(
    ("max_depth", "last"), [(0, "Level 0: the base cells"), (1, "Level 1"), (4, "Levels 2 to 4")]
)
def test_the_maps_of_the_scales_add_up_to_the_fit(grid, max_depth, last):
    fit = grid.uhwt.fit(method="tree", max_depth=max_depth)
    figure = fit.plot_scales(n_levels=2)
    maps = [ax for ax in figure.axes if hasattr(ax, "projection")]
    (energy,) = (inset for ax in figure.axes for inset in ax.child_axes)
    drawn = [ax.collections[-1].get_array() for ax in (*maps, fit.plot())]
    assert maps[-1].get_title() == last
    np.testing.assert_allclose(sum(drawn[:-1]), drawn[-1], atol=1e-12)
    explained = fit.truncate(max_level=0).denoise().var() / fit.denoise().var()
    assert energy.patches[0].get_height() == pytest.approx(100 * float(explained))
    plt.close("all")
