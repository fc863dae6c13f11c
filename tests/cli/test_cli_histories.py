"""Sums over time, known errors and diagnostics on the command line."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import uhwt as library


@pytest.fixture
def record(uhwt):
    record = library.datasets.make_anomalies(resolution=30).anomaly[::8]
    record.to_netcdf("record.nc")
    return record


@pytest.mark.usefixtures("hasty")
def test_the_results_are_those_of_python(uhwt, record):
    sums = "--area-mean means.csv --time-mean decades.nc --period 40YS --n-draws 3"
    sums += " --trend trend.nc --per year --interval 0.8"
    pictures = "--plot-trend trend.png --plot-diagnostics checks.png"
    uhwt(f"fit record.nc --along time --method kriging --sigma 0.1 --model fit.nc {sums} {pictures}")
    fit = library.load("fit.nc")
    assert "known errors" in repr(fit)
    xr.testing.assert_allclose(
        xr.load_dataset("decades.nc").upper, fit.time_mean(period="40YS", level=0.8).upper
    )
    xr.testing.assert_allclose(xr.load_dataset("trend.nc").lower, fit.trend(per="year", level=0.8).lower)
    draws = fit.area_mean(period="40YS", n_draws=3).draws
    assert pd.read_csv("means.csv").draws_2.values == pytest.approx(draws[2].values, rel=1e-5)
    assert all(Path(name).stat().st_size for name in pictures.split()[1::2])
    uhwt("predict fit.nc --resolution 60 --output out.nc --interval 0.9 --no-noise --trend coarse.csv")
    xr.testing.assert_allclose(
        xr.load_dataset("out.nc").anomaly_upper, fit.predict_interval(resolution=60, noise=False).upper
    )
    assert len(pd.read_csv("coarse.csv")) == 18


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--period YS", "--period has nothing to apply to"),
        ("--n-draws 0 --area-mean a.csv", "--n-draws"),
        ("--no-noise --output a.nc", "Add --interval"),
        ("--time-mean a.nc --period decade", "pandas frequency"),
        ("--trend a.txt2", "--trend"),
        ("--trend a.nc --method tree", "gives no intervals"),
        ("--sigma -1", "--sigma holds -1"),
    ],
)
def test_a_mistake_is_named_before_the_fit(uhwt, record, flags, words):
    outcome = uhwt(f"fit record.nc {flags}", status=2)
    assert words in outcome.err
    assert not outcome.out
