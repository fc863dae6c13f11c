"""The code of the README and the manual runs on sample data alone, and the reference lists every public name."""

import gzip
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pooch
import pytest
import xarray as xr

import uhwt
from uhwt.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(py\w*|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
CODE = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := BLOCK.findall(page.read_text(encoding="utf-8")))
}


def run_page(page):
    names = {"__name__": "__main__"}
    for language, code in CODE[page]:
        if language == "sh":
            for command in re.findall(r"^uhwt (.*)", code, re.MULTILINE):
                assert not main(shlex.split(command, comments=True)), command
        else:
            exec(compile(code, page, "exec"), names)
    plt.close("all")
    return names


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("page", [page for page in CODE if page != "README.md"])
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


def as_gistemp(anomaly):
    """Write a record as NASA does: from 1880, at the middle of each month, packed and gzipped."""
    edges = pd.date_range("1880", periods=len(anomaly) + 1, freq="MS")
    record = anomaly.assign_coords(time=edges[:-1] + pd.Timedelta(days=14)).to_dataset(name="tempanomaly")
    record["time_bnds"] = ("time", "nv"), np.column_stack([edges[:-1], edges[1:]])
    record.time.attrs["bounds"] = "time_bnds"
    record.time.encoding = {"units": "days since 1800-01-01 00:00:00", "dtype": "int32"}
    record.tempanomaly.encoding = {"dtype": "int16", "scale_factor": np.float32(0.01), "_FillValue": 32767}
    return gzip.compress(record.to_netcdf(engine="scipy"))


def test_the_readme_runs_with_a_simulated_record_for_nasas(mirror, tmp_path, monkeypatch):
    (file, url), record = mirror, uhwt.datasets.make_anomalies(resolution=15).isel(time=slice(60, 72))
    file.write_bytes(as_gistemp(record.anomaly))
    monkeypatch.setitem(uhwt.datasets.fetch_gistemp.__kwdefaults__, "url", url)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / name)
    monkeypatch.chdir(tmp_path)
    curve = run_page("README.md")["curve"]

    assert {path.stem for path in tmp_path.glob("*.png")} == {"map", "mesh", "1880", "curve"}
    filled, is_seen = xr.load_dataset("filled.nc").tempanomaly.values, record.anomaly.notnull().values
    assert np.isfinite(filled).all()
    np.testing.assert_allclose(filled[is_seen], record.anomaly.values[is_seen], atol=0.006)
    truth = record.truth.weighted(np.cos(np.radians(record.lat))).mean(("lat", "lon")).values
    # Twelve months say little of a share that is covered, and more of the errors' size against the interval's.
    errors = 3.29 * (truth - curve["mean"].values) / (curve["upper"] - curve["lower"]).values
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.6


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"^::: \S+\.(\w+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    )
    assert {*uhwt.__all__, *uhwt.datasets.__all__} - {"__version__", "datasets"} <= listed


def test_the_readme_links_to_files_that_exist():
    for page in ("README.md", "CONTRIBUTING.md"):
        links = re.findall(r"\]\(([^)#:]+)[)#]", (ROOT / page).read_text(encoding="utf-8"))
        assert links
        assert [link for link in links if not (ROOT / link).exists()] == []
