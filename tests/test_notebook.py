"""What a notebook or a terminal shows: reprs, signatures, progress bars and the notice of compiling."""

import inspect
import os
import pydoc
import subprocess
import sys
from xml.etree import ElementTree

import dask
import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from sklearn.neighbors import KNeighborsRegressor

import uhwt
from uhwt.cli import main

pytestmark = pytest.mark.usefixtures("hasty")


def field():
    return uhwt.datasets.make_anomalies(resolution=30).anomaly[-2:]


def mesh():
    ball = pv.Icosphere(nsub=1)
    ball["t"] = np.where(np.arange(42) % 3, ball.points[:, 2], np.nan)
    return ball


@pytest.mark.parametrize(
    "make",
    [
        lambda: field().rename("<script>").assign_attrs(long_name="a & b").uhwt.fit(method="tree"),
        lambda: field().chunk(time=1).uhwt.fit(),
        lambda: field().rename("<b>").uhwt,
        lambda: mesh().uhwt.fit_field("t"),
        lambda: mesh().uhwt,
    ],
)
def test_the_html_is_well_formed_and_says_what_the_text_does(make):
    heading, *lines = repr(shown := make()).splitlines()
    page = ElementTree.fromstring(shown._repr_html_())
    assert f"<{page.findtext('p/strong')}>" == heading
    rows = [[cell.text for cell in row] for row in page.iter("tr")]
    assert rows == [[part.strip() for part in line.split(":", 1)] for line in lines]


def test_the_accessor_shows_what_it_recognises_and_computes_nothing():
    def refuse(*arguments, **keywords):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        text = repr(uhwt.datasets.make_anomalies(resolution=20).chunk(time=10).uhwt)
    for part in ("'anomaly', 'truth'", "regular grid, 9 × 18", "120 time", "fit, fill, denoise"):
        assert part in text
    assert "'t' (14 missing)" in repr(mesh().uhwt)


@pytest.mark.parametrize("labelled", [xr.Dataset(), xr.DataArray(1), xr.DataArray(np.ones((3, 4)))])
def test_the_accessor_says_why_it_finds_no_field(labelled):
    with pytest.raises(ValueError, match=r"\w") as refusal:
        labelled.uhwt.fit()
    assert str(refusal.value) in repr(labelled.uhwt)


@pytest.mark.parametrize("name", ["fill", "denoise"])
@pytest.mark.parametrize("make", [field, mesh])
def test_help_shows_the_options_of_fit_and_each_is_taken_with_its_default(make, name):
    accessor = make().uhwt
    method, of_fit = getattr(accessor, name), inspect.signature(accessor.fit).parameters
    shown = {key: each.default for key, each in inspect.signature(method).parameters.items() if key in of_fit}
    assert {"method", "along", "bounds", "covariates", "weights", "n_jobs", "progress"} <= set(shown)
    assert "How much each value counts" in pydoc.render_doc(method)
    results = [each["t"] if make is mesh else each for each in (method(**shown), method())]
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("progress", [True, False])
@pytest.mark.parametrize(
    "run",
    [
        lambda **keywords: field().uhwt.fit(**keywords),
        lambda **keywords: field().uhwt.fill(along="time", **keywords),
        lambda **keywords: field().uhwt.denoise(dims=["lat", "lon"], **keywords),
        lambda **keywords: mesh().uhwt.fit("t", **keywords),
        lambda **keywords: uhwt.fill(mesh(), scalars="t", **keywords),
        lambda **keywords: uhwt.fill(field().values[0], **keywords),
        lambda progress: mesh().uhwt.fill("t", progress_bar=progress),
    ],
)
def test_progress_has_one_name_and_pyvistas_still_works(run, progress, capsys):
    run(progress=progress)
    assert bool(capsys.readouterr().err) == progress


def test_the_command_and_a_foreign_regressor_take_progress_too(tmp_path, capsys):
    field().to_netcdf(path := tmp_path / "t.nc")
    for flag in ("--progress", "--no-progress"):
        main(["fit", str(path), flag])
        assert ("Fitting" in capsys.readouterr().err) == (flag == "--progress")
    fit = field()[0].uhwt.fit(method=KNeighborsRegressor(n_jobs=2), progress=False)
    assert fit.estimator.n_jobs == 2


def test_compiling_is_announced_once_in_a_pipe_and_loading_is_not(tmp_path):
    code = "import numpy, numba, uhwt.kernels.compiling\n"
    code += "numba.njit(eval('lambda: 1', {}))(); print('own', file=__import__('sys').stderr, flush=True)\n"
    code += "from uhwt import Sphere; from uhwt.domains.samples import arrange\n"
    code += "arrange(Sphere(), Sphere().locate(numpy.eye(2)), numpy.ones(2), numpy.ones(2), 1)\n"
    code += "import gc; assert gc.isenabled()"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
        )
        for _ in range(2)
    )
    own, notice = first.stderr.splitlines()
    assert (own, first.stdout, second.stderr) == ("own", "", "own\n")
    assert "is compiling" in notice
