import errno
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread

import uhwt as library
from uhwt.cli import demo
from uhwt.cli.parser import build_parser
from uhwt.plotting import opengl

TREE = "--method tree"
FOREST = "--method forest --set n_estimators=30"


@pytest.fixture(autouse=True)
def grid(tmp_path):
    coords = {
        "time": pd.date_range("2000", periods=3, freq="YS"),
        "lat": np.arange(-80.0, 90, 20),
        "lon": np.arange(10.0, 360, 20),
    }
    grid = xr.Dataset(coords=coords)
    field = grid.time.dt.year - 2000 + np.sin(np.radians(grid.lat)) * np.cos(np.radians(grid.lon))
    grid["t"] = field.where(np.random.default_rng(0).random(field.shape) < 0.8).assign_attrs(units="K")
    grid.to_netcdf(tmp_path / "grid.nc")
    return grid


@pytest.fixture(autouse=True)
def stations(tmp_path):
    lon, lat, height = np.random.default_rng(0).uniform([5, 44, 0], [15, 48, 3000], (200, 3)).T
    table = pd.DataFrame({"id": [f"=S{n}" for n in range(200)], "LONG": lon, "Lat": lat, "z": height})
    table["t (°C/day)"] = 20 - height / 150
    table.to_csv(tmp_path / "stations.csv", sep=";", decimal=",", index=False)
    return table


def test_the_output_is_what_the_library_gives(uhwt, grid):
    summary = uhwt(f"fit grid.nc {FOREST} --seed 3 --resolution 30 --interval 0.8 --output out.nc").out
    fit = grid.uhwt.fit(method="forest", n_estimators=30, random_state=3)
    written, bounds = xr.load_dataset("out.nc"), fit.predict_interval(resolution=30, level=0.8)
    xr.testing.assert_equal(written.t, fit.predict(resolution=30))
    xr.testing.assert_equal(written.t_lower, bounds.lower)
    xr.testing.assert_equal(written.t_upper, bounds.upper)
    assert written.t.units == "K"
    assert re.search(r"held-out RMSE: +\d", summary)


def test_a_single_tree_gets_a_held_out_error_too(uhwt, grid):
    summary = uhwt(f"fit grid.nc {TREE} --block-km 3000").out
    for key in ("held-out", "block"):
        (rmse,) = re.findall(rf"{key} RMSE: +([\d.]+) K", summary)
        assert 0.01 < float(rmse) < 1.5 * grid.t[0].std()


def test_observed_values_or_gaps_can_be_kept(uhwt, grid):
    uhwt(f"fit grid.nc {TREE} --keep-observed --output filled.nc")
    uhwt(f"fit grid.nc {FOREST} --keep-gaps --interval 0.5 --output denoised.nc")
    filled, denoised = xr.load_dataset("filled.nc").t, xr.load_dataset("denoised.nc")
    assert filled.notnull().all()
    xr.testing.assert_equal(filled.where(grid.t.notnull()), grid.t)
    assert (denoised.isnull() == grid.t.isnull()).to_dataarray().all()


@pytest.mark.parametrize(
    ("choice", "years"),
    [("--isel time=-1", [2002]), ("--isel time=:2", [2000, 2001]), ("--sel time=2001..2002", [2001, 2002])],
)
def test_slices_can_be_chosen_when_fitting_and_when_predicting(uhwt, choice, years):
    uhwt(f"fit grid.nc {TREE} --model model.nc")
    uhwt(f"fit grid.nc {TREE} {choice} --output fitted.nc")
    uhwt(f"predict model.nc {choice} --output predicted.nc")
    assert np.ravel(xr.load_dataset("fitted.nc").time.dt.year).tolist() == years
    xr.testing.assert_equal(xr.load_dataset("fitted.nc"), xr.load_dataset("predicted.nc"))


def test_a_table_with_a_covariate_goes_to_csv_netcdf_and_a_model(uhwt, stations):
    fit = f"fit stations.csv {FOREST} --covariates z --interval 0.9"
    summary = uhwt(f"{fit} --output out.csv --model model.nc").out
    assert "separated by ';'" in summary
    assert "longitude 'LONG'" in summary
    written = pd.read_csv("out.csv")
    assert list(written["id"]) == ["'" + name for name in stations["id"]]
    assert (written["t (°C/day)"] - stations["t (°C/day)"]).std() < stations["t (°C/day)"].std() / 2

    uhwt("predict model.nc stations.csv --interval 0.9 --output again.csv")
    assert Path("again.csv").read_bytes() == Path("out.csv").read_bytes()
    uhwt("predict model.nc stations.csv --output out.nc")
    np.testing.assert_allclose(xr.load_dataset("out.nc")["t (°C_day)"], written["t (°C/day)"])


def test_a_grid_is_predicted_at_the_rows_of_a_table(uhwt, grid):
    Path("cities.csv").write_text("t,lat,lon\nParis,48.86N,2.35E\nnowhere,,\n")
    uhwt(f"fit grid.nc {TREE} --target cities.csv --output out.csv")
    written = pd.read_csv("out.csv")
    expected = grid.uhwt.fit(method="tree").predict(lon=[2.35, np.nan], lat=[48.86, np.nan])
    np.testing.assert_allclose(written["t"], expected.values.ravel())
    assert list(written["t_given"]) == ["Paris", "nowhere"] * 3


def test_options_override_what_is_recognised(uhwt, grid):
    odd = grid.fillna(-999).assign_coords(lon=np.radians(grid.lon), lat=np.radians(grid.lat))
    odd.rename(lon="a", lat="b").to_netcdf("odd.nc")
    reading = "--lon a --lat b --angle-units radians"
    assert "--lon and --lat" in uhwt("fit odd.nc", status=2).err
    assert "--missing-value=-999" in uhwt(f"fit odd.nc {TREE} {reading}").err
    assert not uhwt(f"fit odd.nc {TREE} {reading} --missing-value=-999 --output out.nc --model model.nc").err
    uhwt(f"predict model.nc odd.nc {reading} --output again.nc")
    np.testing.assert_allclose(xr.load_dataset("again.nc").t, xr.load_dataset("out.nc").t)
    assert xr.load_dataset("out.nc").t.min() > -2


def test_cell_bounds_come_along_with_their_cells(uhwt, grid):
    grid["lat_bnds"] = grid.lat + xr.DataArray([-10, 10], dims="side")
    grid.lat.attrs["bounds"] = "lat_bnds"
    grid.to_netcdf("bounded.nc")
    uhwt(f"fit bounded.nc {TREE} --output out.nc")
    xr.testing.assert_equal(xr.load_dataset("out.nc").lat_bnds, grid.lat_bnds)


def test_maps_are_drawn(uhwt):
    uhwt(f"fit grid.nc {FOREST} --plot map.png --plot-interval width.pdf")
    assert len(np.unique(imread("map.png").reshape(-1, 4)[::50], axis=0)) > 50
    assert Path("width.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.nc", "no file 'absent.nc'"),
        ("fit .", "is a folder"),
        ("fit stations.csv", "several fields.*--var"),
        ("fit grid.nc --var u", "--var names 'u'.*'t'"),
        ("fit grid.nc --delimiter ;", "--delimiter is for tables"),
        ("fit grid.nc --missing-value none", "must be a number"),
        ("fit grid.nc --set max_dept=3", "Did you mean 'max_depth'"),
        ("fit grid.nc --interval 90 --output out.nc", "between 0 and 1"),
        ("fit grid.nc --interval 0.9", "nowhere to go"),
        (f"fit grid.nc {TREE} --interval 0.9 --output out.nc", "no intervals"),
        ("fit grid.nc --resolution 0.0001 --output out.nc", "limit.*--resolution"),
        ("fit stations.csv --covariates z --resolution 1 --output out.nc", "needs the covariates 'z'"),
        ("fit stations.csv --covariates z --target grid.nc --output out.nc", "lacks the covariate 'z'"),
        ("fit grid.nc --isel time=3", "no '3' along 'time'"),
        ("fit grid.nc --sel level=850", "dimensions are"),
        ("fit grid.nc --output no/out.nc", "no folder"),
        ("fit grid.nc --output out.xlsx", r"must end in .*\.csv"),
        ("fit grid.nc --plot map", r"must end in one of \.png"),
        ("fit grid.nc --output out.nc --model ./out.nc", "write over the file of --model"),
        ("fit grid.nc --output grid.nc", "write over an input"),
        ("fit grid.nc --target stations.csv --output stations.csv", "write over an input"),
        ("predict grid.nc stations.csv --output grid.nc", "write over an input"),
        ("predict grid.nc stations.csv --output out.nc", "model"),
        ("demo --out grid.nc", "is a file"),
    ],
)
def test_mistakes_are_reported_before_any_fit_and_change_nothing(
    uhwt, tmp_path, monkeypatch, command, message
):
    for estimator in (library.UHBoostingRegressor, library.UHTreeRegressor):
        monkeypatch.setattr(estimator, "fit", lambda *_, **__: pytest.fail("the fit began"))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert re.search(f"error: .*{message}", uhwt(command, status=2).err)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_the_input_is_known_under_another_name(uhwt, link):
    link("grid.nc", "alias.nc")
    assert "write over an input" in uhwt("fit grid.nc --model alias.nc", status=2).err


def full_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("mishap", "status"),
    [(full_disk, 2), (lambda: signal.raise_signal(signal.SIGTERM), 130)],
    ids=["full disk", "terminated"],
)
@pytest.mark.parametrize(
    ("name", "owner", "writer"), [("out.nc", xr.Dataset, "to_netcdf"), ("out.csv", pd.DataFrame, "to_csv")]
)
def test_a_failed_write_leaves_the_earlier_file(uhwt, monkeypatch, mishap, status, name, owner, writer):
    def write_half(_, path, **__):
        Path(path).write_text("half")
        mishap()

    Path(name).write_text("earlier")
    monkeypatch.setattr(owner, writer, write_half)
    uhwt(f"fit grid.nc {TREE} --output {name}", status=status)
    assert Path(name).read_text() == "earlier"
    assert {path.name for path in Path().iterdir()} == {"grid.nc", "stations.csv", name}


@pytest.mark.usefixtures("hasty")
def test_with_no_opengl_the_demo_says_so_and_writes_the_rest(uhwt, monkeypatch):
    monkeypatch.setattr(opengl, "can_render", lambda: False)
    coarse = library.datasets.load_sst().thin(6)
    for name, value in {"load_sst": lambda: coarse, "_N_SAMPLED": 300, "_N_FACES": 500}.items():
        monkeypatch.setattr(demo, name, value)
    outcome = uhwt("demo --out new/demo")
    assert "OpenGL" in outcome.err
    assert {path.name for path in Path("new/demo").iterdir()} == {"sst.nc", "map.png", "mesh.png", "mesh.vtp"}
    truth, written = coarse.sst, xr.load_dataset("new/demo/sst.nc")
    rmse = np.sqrt(((written.sst - truth).where(written.sst_sample.isnull()) ** 2).mean())
    assert f"RMSE is {rmse:.2f} °C" in outcome.out
    assert rmse < truth.std() / 3


def test_messages_name_flags_here_and_keywords_in_python_and_never_change_the_users_own_words(uhwt, grid):
    odd = grid.fillna(-1e20).rename(t="lon=3")
    odd.to_netcdf("odd.nc")
    warning = uhwt(f"fit odd.nc {TREE}").err
    assert "'lon=3' holds -1e+20" in warning
    assert "pass --missing-value=-1e+20." in warning
    with pytest.warns(UserWarning, match=r"pass missing_value=-1e\+20\."):
        odd.uhwt.fit(method="tree")


def test_every_option_is_in_the_manual(uhwt):
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    usage = build_parser().format_help() + "".join(
        uhwt(f"{name} --help").out for name in ("demo", "fit", "predict")
    )
    assert set(re.findall(r"--[a-z-]+[a-z]", usage)) - {"--help"} <= set(re.findall(r"--[a-z-]+", manual))


def test_the_module_runs_as_a_program(tmp_path):
    command = [sys.executable, "-m", "uhwt", "fit", tmp_path / "absent.csv"]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert finished.returncode == 2
    assert re.fullmatch("uhwt: error: There is no file .*\n", finished.stderr)


def test_names_may_differ_in_capitals_unless_that_leaves_a_doubt(uhwt):
    rows = [f"{day},{lon},5,{day - 36525},7" for day in (36526, 36527) for lon in range(9)]
    Path("long.csv").write_text("\n".join(["DATE,LON,LAT,TMAX,Height", *rows]))
    command = f"fit long.csv {TREE} --var tmax --weights height --sel date=2000-01-02 --output day.csv"
    assert "--date-format excel" in uhwt(command, status=2).err
    uhwt(f"{command} --date-format excel")
    assert pd.read_csv("day.csv")["TMAX"].tolist() == [2] * 9
    Path("long.csv").write_text("\n".join(["DATE,LON,LAT,TMAX,Tmax", *rows]))
    assert "'tmax'" in uhwt(f"fit long.csv {TREE} --var tmax", status=2).err
