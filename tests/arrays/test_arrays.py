"""uhwt.denoise and uhwt.fill, as users call them."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from sklearn.neighbors import KNeighborsRegressor

import uhwt
from uhwt.learners.gaps.model import Process
from uhwt.threads import watching

METHODS = ["tree", "forest", "boosting"]


def scene(shape):
    """A ball on a wave."""
    place = np.stack(np.meshgrid(*(np.linspace(-1, 1, length) for length in shape), indexing="ij"))
    return 2.0 * ((place**2).mean(axis=0) < 0.25) + np.sin(2 * place.mean(axis=0))


def with_noise(clean, sd=0.5):
    return clean + np.random.default_rng(0).normal(0, sd, clean.shape)


def with_gaps(values, share=0.2):
    return np.where(np.random.default_rng(1).random(values.shape) < share, np.nan, values)


def mse(clean, fit):
    return np.nanmean((clean - fit) ** 2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(700,), (45, 61), (13, 17, 15), (7, 8, 9, 6)])
def test_most_of_the_noise_goes(method, shape):
    clean = scene(shape)
    assert mse(clean, uhwt.denoise(with_noise(clean, 1.0), method)) < (0.7 if method == "tree" else 0.4)


def test_the_methods_rank_as_promised_and_the_default_beats_tuned_total_variation():
    skimage = pytest.importorskip("skimage")
    clean = skimage.color.rgb2gray(skimage.data.astronaut())[40:232, 130:322]
    noisy = with_noise(clean, clean.std())
    ladder = [{"method": "tree", "split": "balance"}, {"method": "tree"}, {"smooth": False}, {}]
    errors = [mse(clean, uhwt.denoise(noisy, **params)) for params in ladder]
    assert errors == sorted(errors, reverse=True)
    for weight in np.geomspace(0.1, 0.6, 8):
        assert errors[-1] < mse(clean, skimage.restoration.denoise_tv_chambolle(noisy, weight))


def test_the_default_leaves_no_blocks_on_a_slope():
    clean = np.indices((64, 64)).sum(axis=0) / 16
    steps = [
        np.diff(uhwt.denoise(with_noise(clean), method) - clean, 2)
        for method in ("boosting", "forest", "tree")
    ]
    assert steps[0].std() < min(0.5 * steps[1].std(), 0.15 * steps[2].std())


@pytest.mark.parametrize("method", METHODS)
def test_a_clean_array_is_left_nearly_as_it_is(method):
    for clean in (np.full((9, 9), 3.5), 1.0 * (scene((40, 40)) > 1), np.sin(np.arange(1000) / 50)):
        np.testing.assert_allclose(uhwt.denoise(clean, method), clean, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_denoise_keeps_gaps_and_is_not_misled_by_them(method):
    clean = scene((60, 60)) + 1000
    noisy = with_gaps(with_noise(clean), 0.4)
    noisy[:25, :25] = np.nan
    before = noisy.copy()
    fit = uhwt.denoise(noisy, method)
    np.testing.assert_array_equal(np.isnan(fit), np.isnan(noisy))
    np.testing.assert_array_equal(noisy, before)
    assert mse(clean, fit) < (0.2 if method == "tree" else 0.12)


@pytest.mark.parametrize("method", [*METHODS, KNeighborsRegressor(4)])
def test_fill_changes_only_the_gaps(method):
    clean = scene((24, 28)).astype(np.float32)
    holed = with_gaps(clean)
    params = {"n_estimators": 20} if method == "forest" else {}
    filled, is_gap = uhwt.fill(holed, method, **params), np.isnan(holed)
    assert filled.dtype == np.float32
    assert filled[~is_gap].tobytes() == clean[~is_gap].tobytes()
    assert np.mean((filled - clean)[is_gap] ** 2) < 0.3 * clean.var()


def test_fill_bridges_a_hole_in_a_smooth_field():
    row, column = np.indices((80, 80))
    clean = np.sin(row / 9) * np.cos(column / 13)
    filled = uhwt.fill(np.where(np.hypot(row - 30, column - 45) < 7, np.nan, clean))
    np.testing.assert_allclose(filled, clean, atol=0.02)


def test_fill_restores_a_lost_frame():
    frame, row, column = np.indices((12, 24, 24))
    clean = np.sin(row / 5 + frame / 4) * np.cos(column / 6)
    np.testing.assert_allclose(uhwt.fill(np.where(frame == 6, np.nan, clean)), clean, atol=0.01)


def test_masked_entries_are_gaps_whatever_lies_under_them():
    holed = with_gaps(np.rint(with_noise(scene((20, 20))) * 20))
    masked = np.ma.masked_equal(np.nan_to_num(holed, nan=-9999).astype(np.int16), -9999)
    fit = uhwt.denoise(masked, "tree")
    np.testing.assert_array_equal(fit.mask, masked.mask)
    np.testing.assert_array_equal(fit.filled(np.nan), uhwt.denoise(holed, "tree"))
    np.testing.assert_array_equal(uhwt.fill(masked, "tree"), uhwt.fill(holed, "tree"), strict=True)


@pytest.mark.parametrize("dtype", [np.uint8, ">i2", bool])
def test_integers_come_back_as_floats_on_their_own_scale(dtype):
    image = (np.abs(with_noise(scene((30, 30)))) * 50).astype(dtype)
    np.testing.assert_array_equal(
        uhwt.denoise(image, "tree"), uhwt.denoise(image.astype(float), "tree"), strict=True
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("scale", "origin"), [(1e-200, 0), (-3e40, 1e43)])
def test_units_do_not_matter(method, scale, origin):
    noisy = with_noise(scene((30, 34)))
    fit = (uhwt.denoise(origin + scale * noisy, method) - origin) / scale
    assert mse(uhwt.denoise(noisy, method), fit) < (1e-12 if scale > 0 else 0.02)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(1,), (2,), (1, 1), (3, 2), (1, 30), (6, 1, 5), (2, 1, 2, 1, 3, 2)])
def test_tiny_arrays_and_axes_of_length_one(method, shape):
    values, params = with_noise(np.zeros(shape)), {"n_estimators": 5} if method == "forest" else {}
    fit = uhwt.denoise(values, method, **params)
    assert fit.shape == shape
    assert np.isfinite(fit).all()
    np.testing.assert_array_equal(
        fit.ravel(), uhwt.denoise(np.atleast_1d(values.squeeze()), method, **params).ravel()
    )


@pytest.mark.parametrize("n_rows", [1, 25])
def test_an_undeclared_fill_value_is_kept_and_spoils_nothing(n_rows):
    noisy = with_noise(scene((40, 40)))
    is_wild = np.indices(noisy.shape)[0] < n_rows
    expected = uhwt.denoise(np.where(is_wild, np.nan, noisy), "tree")
    with pytest.warns(UserWarning, match="missing_value=1e[+]20"):
        fit = uhwt.denoise(np.where(is_wild, 1e20, noisy), "tree")
    np.testing.assert_array_equal(fit, np.where(is_wild, 1e20, expected))


@pytest.mark.parametrize("function", [uhwt.fill, uhwt.denoise])
def test_a_declared_fill_value_is_a_gap(function):
    noisy = with_noise(scene((20, 20)))
    is_gap = np.random.default_rng(0).random(noisy.shape) < 0.2
    marked = np.where(is_gap, -999, noisy)
    expected = function(np.where(is_gap, np.nan, noisy), "tree")
    np.testing.assert_array_equal(function(marked, "tree", missing_value=-999), expected)
    assert (marked[is_gap] == -999).all()


def test_the_layout_in_memory_does_not_matter():
    noisy = with_noise(scene((20, 26)))
    frozen = np.asfortranarray(noisy)
    frozen.flags.writeable = False
    np.testing.assert_array_equal(uhwt.denoise(frozen), uhwt.denoise(noisy.tolist()))


def test_colours_help_each_other_on_any_axis():
    clean = scene((48, 48))[..., None] * [1.0, 0.8, -0.6] + [0, 50, 100]
    noisy = with_noise(clean)
    together = uhwt.denoise(noisy, channel_axis=-1)
    apart = np.stack([uhwt.denoise(noisy[..., channel]) for channel in range(3)], axis=-1)
    assert mse(clean, together) < 0.8 * mse(clean, apart)
    np.testing.assert_array_equal(uhwt.denoise(noisy.swapaxes(1, 2), channel_axis=1).swapaxes(1, 2), together)


def test_channels_may_be_copies_constant_or_have_their_own_gaps():
    clean = scene((48, 48))
    noisy = with_noise(clean)
    channels = np.array([noisy, noisy, np.ones(clean.shape), with_gaps(noisy)])
    fit = uhwt.denoise(channels, "forest", 0, n_estimators=30)
    assert max(mse(clean, fit[channel]) for channel in (0, 1, 3)) < 0.1
    np.testing.assert_array_equal(fit[2], 1)
    np.testing.assert_array_equal(np.isnan(fit), np.isnan(channels))
    np.testing.assert_array_equal(uhwt.fill(channels, "tree", 0)[3], uhwt.fill(channels[3], "tree"))


def test_only_the_seed_changes_the_bits():
    noisy, params = with_noise(scene((300, 280))), {"n_estimators": 5}
    fit = uhwt.denoise(noisy, n_jobs=1, **params)
    np.testing.assert_array_equal(uhwt.denoise(noisy, n_jobs=3, **params), fit)
    small = noisy[:20, :20]
    assert (uhwt.denoise(small, random_state=1) != uhwt.denoise(small)).any()


def test_boosting_without_frames_starts_with_the_tree():
    noisy, params = with_noise(scene((30, 30))), {"max_depth": 4, "stop_threshold": 0}
    boosted = uhwt.denoise(noisy, n_estimators=1, learning_rate=1, smooth=False, rotation=None, **params)
    np.testing.assert_allclose(boosted, uhwt.denoise(noisy, "tree", **params), atol=1e-10)


def test_a_given_noise_level_is_used():
    noisy = with_noise(scene((16, 16)))
    changes = [mse(noisy, uhwt.denoise(noisy, noise=noise)) for noise in (0, 0.1, 0.5)]
    assert changes[0] < 1e-10 < changes[1] < 0.1 * changes[2]


def test_an_estimator_is_fitted_as_it_stands_and_left_unfitted():
    noisy, tree = with_noise(scene((20, 20))), uhwt.UHTreeRegressor(max_depth=3)
    np.testing.assert_allclose(
        uhwt.denoise(noisy, tree), uhwt.denoise(noisy, "tree", max_depth=3, stop_threshold=0)
    )
    assert tree.domain is None
    assert not hasattr(tree, "settings_")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_bayes():
    clean, params = scene((24, 24)), {"n_estimators": 20, "n_burn": 50, "n_draws": 50}
    assert mse(clean, uhwt.denoise(with_noise(clean, 1.0), "bayes", **params)) < 0.5
    assert mse(clean, uhwt.fill(with_gaps(clean), "bayes", **params)) < 0.1


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_ends_the_work(n_jobs):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), watching(interrupt):
        uhwt.denoise(with_noise(scene((300, 300))), n_estimators=10**9, n_jobs=n_jobs)


def test_progress_is_shown_only_when_asked_for(capsys):
    for progress in (None, True):
        uhwt.denoise(with_noise(scene((9, 9))), "forest", n_estimators=2, progress=progress)
        assert ("Denoising" in capsys.readouterr().err) == bool(progress)


@pytest.mark.parametrize("function", [uhwt.denoise, uhwt.fill])
@pytest.mark.parametrize(
    ("array", "params", "message"),
    [
        ([], {}, "empty"),
        (np.zeros((4, 0)), {}, r"empty.*\(4, 0\)"),
        (["a", "b"], {}, "real numbers"),
        ([1.0, None], {}, "real numbers"),
        ([1j, 2], {}, "real numbers"),
        ([[1, 2], [3]], {}, "equal length"),
        (3.0, {}, "at least one axis"),
        ([np.nan, np.nan], {}, "no valid value"),
        (np.ma.masked_all((3, 3)), {}, "no valid value"),
        ([[1, np.nan], [2, np.nan]], {"channel_axis": 1}, "channel 1"),
        ([1, np.inf], {}, "infinite"),
        (np.zeros((2,) * 5), {}, "up to 4 axes"),
        (np.eye(3), {"channel_axis": 2}, "channel_axis"),
        (np.eye(3), {"channel_axis": True}, "channel_axis"),
        (np.ones(3), {"channel_axis": 0}, "at least two axes"),
        (np.eye(3), {"method": "wavelet"}, "method must be"),
        (np.eye(3), {"max_dept": 2}, "Did you mean 'max_depth'"),
        (np.eye(3), {"learning_rate": 2}, "learning_rate must be"),
        (np.eye(3), {"method": "tree", "n_estimators": 2}, "no parameter 'n_estimators'"),
        (np.eye(3), {"split": "balance4"}, "split must be"),
        (np.eye(3), {"n_jobs": 0}, "n_jobs"),
        (np.eye(3), {"random_state": -1}, "random_state"),
        (np.eye(3), {"domain": uhwt.Sphere()}, "its own domain"),
    ],
)
def test_bad_input_gets_a_clear_message(function, array, params, message):
    with pytest.raises(ValueError, match=message):
        function(array, **params)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"noise": -1}, "noise must be"),
        ({"noise": 1, "method": KNeighborsRegressor()}, "noise= is for"),
        ({"split": "frechet"}, "pass an estimator"),
        ({"method": "forest", "bootstrap": True}, "pass an estimator"),
    ],
)
def test_denoise_ignores_no_parameter(params, message):
    with pytest.raises(ValueError, match=message):
        uhwt.denoise(np.eye(3), **params)


@pytest.mark.parametrize("operation", ["denoise", "fill"])
@pytest.mark.parametrize("is_lazy", [False, True])
def test_named_dimensions_are_taken_slice_by_slice(operation, is_lazy):
    values = with_gaps(with_noise(scene((14, 3, 16)))).astype(np.float32)
    stack = xr.DataArray(values, {"band": [4, 5, 6]}, ("y", "band", "x"), name="glow", attrs={"units": "W"})
    if is_lazy:
        pytest.importorskip("dask")
        stack = stack.chunk(x=5, band=1)
    result = getattr(stack.uhwt, operation)(dims=["x", "y"], method="tree")
    assert (result.chunks is not None) == is_lazy
    assert (result.name, result.dims, result.dtype, result.units) == ("glow", stack.dims, np.float32, "W")
    np.testing.assert_array_equal(result.sel(band=5), getattr(uhwt, operation)(values[:, 1], "tree"))


def test_an_empty_slice_stays_empty_and_an_unknown_dimension_is_refused():
    series = xr.DataArray([with_noise(scene((50,))), np.full(50, np.nan)], dims=("site", "time"))
    with pytest.warns(UserWarning, match="slice"):
        result = series.uhwt.denoise(dims="time")
    np.testing.assert_array_equal(result.isnull(), series.isnull())
    with pytest.raises(ValueError, match="dims must be"):
        series.uhwt.denoise(dims="hour")


def test_the_rectangles_are_the_leaves_of_the_denoising_tree():
    noisy = with_noise(scene((30, 44)))
    ax, painted = uhwt.plot_rectangles(noisy, random_state=3), np.zeros(noisy.shape)
    for path in ax.collections[0].get_paths():
        (left, top), (right, bottom) = (path.get_extents().get_points() + 0.5).astype(int)
        painted[top:bottom, left:right] += noisy[top:bottom, left:right].mean()
    plt.close(ax.figure)
    np.testing.assert_allclose(painted, uhwt.denoise(noisy, "tree", random_state=3), atol=1e-9)
    with pytest.raises(ValueError, match="two axes"):
        uhwt.plot_rectangles(np.zeros((4, 4, 3)))


@pytest.mark.parametrize(("width", "is_wide"), [(8, False), (24, True)])
def test_the_space_between_small_gaps_is_not_taken_for_a_wide_one(width, is_wide, monkeypatch):
    fitted, original = [], Process.fitted
    monkeypatch.setattr(Process, "fitted", lambda space: fitted.append(space) or original(space))
    image = np.hypot(*np.indices((100, 100)))
    holed = image.copy()
    holed[10 : 10 + width, 10 : 10 + width] = holed[80:88, 80:88] = np.nan
    np.testing.assert_allclose(uhwt.fill(holed, "kriging"), image, atol=0.01 * image.max())
    assert bool(fitted) == is_wide


def test_the_posterior_of_an_image_covers_it_and_is_widest_at_its_edges():
    row, column = np.indices((24, 24))
    clean = 2.0 * (np.hypot(row - 11, column - 12) < 7)
    noisy = np.ma.masked_array(
        clean + np.random.default_rng(0).normal(0, 0.5, clean.shape), row + column == 3
    )
    settings = {"inference": "exact"}
    mean, sd, lower, upper = uhwt.denoise(noisy, "bayes", return_std=True, interval=0.95, **settings)
    np.testing.assert_array_equal(mean, uhwt.denoise(noisy, "bayes", **settings))
    assert all((each.mask == noisy.mask).all() for each in (mean, sd, lower, upper))
    assert 0.9 < ((lower <= clean) & (clean <= upper)).mean() < 0.995
    assert np.ma.median((upper - lower) / sd) == pytest.approx(3.92, rel=0.2)
    is_edge = abs(np.hypot(row - 11, column - 12) - 7) < 1
    assert sd[is_edge].mean() > 1.5 * sd[~is_edge].mean()


def test_a_posterior_has_the_sd_of_a_mean_in_each_channel_of_a_tensor():
    noisy = np.random.default_rng(0).normal([0, 5], 1, (4, 5, 5, 2)).astype(np.float32)
    one_leaf = {"inference": "exact", "max_depth": 0, "noise": 1.0, "n_draws": 500}
    mean, sd = uhwt.denoise(noisy, "bayes", -1, return_std=True, **one_leaf)
    assert (sd.shape, sd.dtype) == (noisy.shape, np.float32)
    np.testing.assert_allclose(mean[0, 0, 0], noisy.mean(axis=(0, 1, 2)), atol=0.02)
    np.testing.assert_allclose(sd, 0.1, rtol=0.1)
    with pytest.raises(ValueError, match="method='bayes'"):
        uhwt.denoise(noisy, interval=0.9)


def test_the_bounds_of_a_sum_of_trees_come_with_a_warning():
    noisy = np.random.default_rng(0).normal(size=(6, 6))
    with pytest.warns(UserWarning, match="too narrow.*inference='exact'"):
        mean, lower, upper = uhwt.denoise(noisy, "bayes", interval=0.9, n_estimators=2, n_burn=20, n_draws=20)
    assert ((lower <= mean) & (mean <= upper)).all()
