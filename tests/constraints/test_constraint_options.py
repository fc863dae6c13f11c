"""The options together, and on the command line."""

import numpy as np
import pytest
import pyvista as pv
import xarray as xr

from uhwt.cli import main
from uhwt.cli.parser import parse


def run(*words):
    return main([str(word) for word in words])


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([], "auto"),
        (["--bounds", "none"], None),
        (["--bounds", "0,"], (0, None)),
        (["--bounds", "-1.8,none"], (-1.8, None)),
        (["--bounds", "-1.8", "40"], (-1.8, 40)),
        (["--bounds=None,1e3"], (None, 1000)),
    ],
)
def test_bounds_are_one_word_or_two(words, expected):
    assert parse(["fit", *words, "in.nc"]).bounds == expected


def test_a_mask_bounds_and_outliers_work_together_and_are_saved(seas, tmp_path, capsys):
    field = seas.t.clip(min=21.6).where(np.random.default_rng(0).random((20, 20)) < 0.7)
    field[15, 4] = 99
    xr.Dataset({"t": field, "Sea": seas.sea.astype("i1")}).to_netcdf(tmp_path / "in.nc")
    options = "--mask", "sea", "--bounds", "21.6,none", "--outliers", "drop", "--method", "kriging"
    assert run("fit", tmp_path / "in.nc", *options, "--model", tmp_path / "model.nc") == 0
    said = capsys.readouterr()
    assert all(f"{row}:" in said.out for row in ("mask", "bounds", "outliers"))
    assert "99 at lon 14.5, lat 15.5" in said.err
    assert run("predict", tmp_path / "model.nc", "--interval", 0.9, "--output", tmp_path / "out.nc") == 0
    out = xr.load_dataset(tmp_path / "out.nc")
    assert (out.t.notnull() == seas.sea).all()
    assert out.t_lower.min() == 21.6
    assert float(abs(out.t - seas.t.clip(min=21.6)).max()) < 0.2
    assert run("fit", tmp_path / "in.nc", "--var", "t", "--bounds", "0,30") == 2
    assert "--bounds" in capsys.readouterr().err


def test_classes_give_probabilities_and_shares_in_tables(seas, tmp_path, capsys):
    (3 * seas.north).thin(2).rename("side").to_netcdf(tmp_path / "in.nc")
    fit = (
        "fit",
        tmp_path / "in.nc",
        "--kind",
        "class",
        "--method",
        "kriging",
        "--output",
        tmp_path / "out.csv",
    )
    assert run(*fit, "--probabilities", "--area-mean", tmp_path / "mean.csv") == 0
    assert (
        (tmp_path / "out.csv").read_text().splitlines()[0].endswith("side_probability_0,side_probability_3")
    )
    assert len((tmp_path / "mean.csv").read_text().splitlines()) == 3
    assert run(*fit, "--interval", 0.9) == 2
    assert "--probabilities" in capsys.readouterr().err


def test_a_mesh_takes_a_kind_and_no_mask(tmp_path, capsys):
    mesh = pv.Icosphere(nsub=2)
    mesh["part"] = np.where(np.arange(162) % 3, 7.0 * (mesh.points[:, 2] > 0), np.nan)
    mesh.save(tmp_path / "in.vtp")
    assert (
        run(
            "fit",
            tmp_path / "in.vtp",
            "--kind",
            "class",
            "--method",
            "tree",
            "--output",
            tmp_path / "out.vtp",
        )
        == 0
    )
    assert set(pv.read(tmp_path / "out.vtp")["part"]) == {0, 7}
    assert run("fit", tmp_path / "in.vtp", "--faces") == 2
    assert "no meaning on a mesh" in capsys.readouterr().err
