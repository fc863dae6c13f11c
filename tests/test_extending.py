"""What `docs/architecture.md` says of adding an option."""

import inspect

import pytest
import pyvista as pv
import xarray as xr

from uhwt.cli import main
from uhwt.options import MESH, OPTIONS, names_not_on


@pytest.mark.parametrize("name", OPTIONS)
def test_every_front_end_shows_an_option_with_its_help(name, capsys):
    methods = [getattr(xr.Dataset().uhwt, each) for each in ("fit", "fill", "denoise", "cross_validate")]
    if name not in (*names_not_on(MESH), "progress"):  # pyvista calls that progress_bar
        methods += [getattr(pv.Sphere().uhwt, each) for each in ("fit", "fit_field", "fill", "denoise")]
    for method in methods:
        assert name in inspect.signature(method).parameters
        assert name in method.__doc__
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    assert OPTIONS[name].flag.get("name", f"--{name.replace('_', '-')}") in capsys.readouterr().out
