"""The globe, meshes and arrays treat gaps, weights and methods alike, and Python writes what the command does."""

import re

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_array_equal

import uhwt
from uhwt.cli import main

pytestmark = pytest.mark.usefixtures("hasty")

POINTS = np.array(pv.Icosphere(nsub=1).points, float)
VALUES = np.where(np.arange(len(POINTS)) % 4, POINTS[:, 2] + POINTS[:, 0] ** 2, np.nan)


def stations(values=VALUES):
    x, y, z = POINTS.T
    coords = {
        "lon": ("id", np.degrees(np.arctan2(y, x))),
        "lat": ("id", np.degrees(np.arcsin(z.clip(-1, 1)))),
    }
    return xr.Dataset({"t": ("id", values)}, coords)


def on_globe(values, weights=None, **options):
    weights = None if weights is None else xr.DataArray(weights, dims="id")
    return stations(values).uhwt.fill("t", weights=weights, **options).values


def on_mesh(values, **options):
    mesh = pv.Icosphere(nsub=1)
    mesh["t"] = values
    return mesh.uhwt.fill("t", **options)["t"]


@pytest.mark.parametrize("fill", [on_globe, on_mesh])
@pytest.mark.parametrize("weight", [0, np.nan])
def test_a_value_with_no_weight_is_kept_and_takes_no_part(fill, weight):
    spoiled, without, weights = VALUES.copy(), VALUES.copy(), np.ones(len(VALUES))
    spoiled[1], without[1], weights[1] = 50, np.nan, weight
    expected = fill(without)
    expected[1] = 50
    assert_array_equal(fill(spoiled, weights=weights), expected)
    with pytest.raises(ValueError, match="negative"):
        fill(VALUES, weights=-np.ones(len(VALUES)))


@pytest.mark.parametrize("fill", [on_globe, on_mesh, uhwt.fill])
def test_gaps_and_mistakes_are_treated_alike(fill):
    marked = np.nan_to_num(VALUES, nan=-999)
    assert_array_equal(fill(marked, missing_value=-999), fill(VALUES))
    with pytest.warns(UserWarning, match="missing_value=-999"):
        assert_array_equal(fill(marked), marked)
    with pytest.raises(ValueError, match="infinite"):
        fill(np.nan_to_num(VALUES, nan=np.inf))
    with pytest.raises(ValueError, match="no valid value"):
        fill(VALUES * np.nan)
    with pytest.raises(ValueError, match="method must be 'boosting'"):
        fill(VALUES, method="boost")
    with pytest.raises(ValueError, match="Did you mean 'max_depth'"):
        fill(VALUES, maxdepth=2)


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--resolution", "30"], {"resolution": 30}),
        (["--keep-observed"], {"keep_observed": True}),
        (["--keep-gaps"], {"keep_gaps": True}),
    ],
)
def test_python_gives_the_command_lines_summary_and_file(tmp_path, capsys, suffix, flags, options):
    stations().to_netcdf(source := tmp_path / "in.nc")
    theirs, ours = tmp_path / f"command{suffix}", tmp_path / f"python{suffix}"
    flags = [*flags, "--interval", "0.8", "--block-km", "3000", "--output", str(theirs)]
    assert main(["fit", str(source), *flags]) == 0
    fit = stations().uhwt.fit()
    assert fit.summary(block_km=3000) in capsys.readouterr().out
    uhwt.write(fit.to_dataset(interval=0.8, **options), ours)
    read = xr.load_dataset if suffix == ".nc" else uhwt.read_table
    xr.testing.assert_identical(read(ours), read(theirs))


def test_a_dataset_holds_the_results_of_the_separate_calls():
    fit = stations().uhwt.fit()
    results, bounds = fit.to_dataset(interval=0.8, keep_observed=True), fit.predict_interval(level=0.8)
    assert_array_equal(results.to_array(), [fit.fill(), bounds.lower, bounds.upper])
    assert_array_equal(fit.to_dataset(interval=0.8, keep_gaps=True).t_lower.isnull(), np.isnan(VALUES))
    with pytest.raises(ValueError, match="only one of"):
        fit.to_dataset(resolution=10, keep_gaps=True)


def test_writing_changes_nothing_and_refuses_a_format_that_would_lose_values(tmp_path):
    dataset = stations().rename(t="a/b")
    dataset.lon.attrs["bounds"] = "absent"
    mesh = pv.Icosphere(nsub=1)
    mesh["a<b"] = VALUES
    before = dataset.copy(deep=True), mesh.copy()
    uhwt.write(dataset, tmp_path / "out.nc")
    uhwt.write(mesh, tmp_path / "out.vtp")
    xr.testing.assert_identical(dataset, before[0])
    assert mesh == before[1]
    assert_array_equal(xr.load_dataset(tmp_path / "out.nc")["a_b"], VALUES)
    assert_array_equal(pv.read(tmp_path / "out.vtp")["a<b"], VALUES)
    for result, name in ((dataset, "out.xlsx"), (mesh, "out.off")):
        with pytest.raises(ValueError, match="must end in"):
            uhwt.write(result, tmp_path / name)
    with pytest.raises(TypeError, match="not a ndarray"):
        uhwt.write(VALUES, tmp_path / "out.nc")


@pytest.mark.parametrize("fill", [on_globe, on_mesh, uhwt.fill])
@pytest.mark.parametrize(("method", "smooth"), [("uhwt", False), ("kriging", "only")])
def test_one_word_chooses_the_trees_or_kriging(fill, method, smooth):
    few = {"n_estimators": 3} if method == "uhwt" else {}
    filled = fill(VALUES, method=method, **few)
    assert_array_equal(filled, fill(VALUES, smooth=smooth, **few))
    assert not np.array_equal(filled, fill(VALUES, n_estimators=3))
    with pytest.raises(ValueError, match=f"method='{method}' stands for smooth={smooth!r}"):
        fill(VALUES, method=method, smooth=True)


@pytest.mark.parametrize("method", ["uhwt", "kriging"])
def test_either_learner_denoises_an_array(method):
    clean = np.add.outer(np.arange(40) // 20, np.sin(np.arange(40) / 6))
    noisy = np.random.default_rng(0).normal(clean, 0.3)
    denoised = uhwt.denoise(noisy, method=method)
    assert np.std(denoised - clean) < 0.15
    assert not np.array_equal(denoised, uhwt.denoise(noisy))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--method kriging", "kriging alone"),
        ("--method uhwt --set n_estimators=12", "12 wavelet trees alone"),
        ("--set n_estimators=1", "90% kriging, 10% from 1 wavelet tree"),
    ],
)
def test_the_summary_says_what_predicts_also_after_saving(tmp_path, capsys, flags, words):
    stations().to_netcdf(source := tmp_path / "in.nc")
    assert main(["fit", str(source), *flags.split(), "--model", str(tmp_path / "model.nc")]) == 0
    for summary in (capsys.readouterr().out, repr(uhwt.load(tmp_path / "model.nc"))):
        assert f"prediction:    {words}\n" in summary


def test_the_summary_counts_the_slices_of_each_kind():
    few = np.where(np.arange(len(VALUES)) < 7, VALUES, np.nan)  # too few for kriging
    series = xr.concat([stations(), stations(), stations(few)], "time")
    assert re.search(
        r"kriging alone \(2 of 3\); \d+ wavelet trees? alone \(1 of 3\)", repr(series.uhwt.fit())
    )


def test_kriging_refuses_to_be_given_trees():
    with pytest.raises(ValueError, match="asks for trees"):
        on_globe(VALUES, method="kriging", n_estimators=5)
