"""``uhwt demo``: real sea-surface temperatures, rebuilt from a few of them."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from uhwt.cli.arguments import check_outputs
from uhwt.cli.fields import save_map
from uhwt.cli.messages import announce, report
from uhwt.datasets import load_sst
from uhwt.domains.base import UnobservedPieceWarning
from uhwt.io.results import write
from uhwt.labelled.fit import FieldFit
from uhwt.plotting.opengl import RenderingError

_N_SAMPLED = 2000  # one ocean cell in twenty: sparse enough to be a test, and quick
_N_FACES = 4000  # few enough to tell apart on a map
_FREEZING = -1.8  # of sea water, in °C
_COLOURS = "RdYlBu_r"
_CREDIT = "HadISST, Met Office Hadley Centre (Rayner et al., 2003); for research use"


def demo(args: Namespace) -> None:
    """Sample the field, fit the sample, score the rest, and write a netCDF file, a map, a globe and a mesh."""
    if args.out.exists() and not args.out.is_dir():
        raise NotADirectoryError(f"--out {args.out} is a file. Give a folder.")
    args.out.mkdir(parents=True, exist_ok=True)
    paths = [args.out / name for name in ("sst.nc", "map.png", "globe.png", "mesh.vtp", "mesh.png")]
    check_outputs({path.name: path for path in paths}, [])
    data_path, map_path, globe_path, mesh_path, picture_path = paths

    dataset = load_sst()
    truth = dataset["sst"]
    sample = _sampled(truth)
    print(f"Sea-surface temperature: {_CREDIT}.")
    print(f"Fitting {_N_SAMPLED:,} of its {int(truth.count()):,} ocean cells.")
    # The sample misses some lakes and inland seas, which stay blank. That is no news here.
    with warnings.catch_warnings(action="ignore", category=UnobservedPieceWarning):
        fit = sample.uhwt.fit(mask=truth.notnull(), bounds=(_FREEZING, None))
    fitted = fit.predict()
    errors = (fitted - truth).where(sample.isnull())
    print(fit)
    print(
        f"On the {int(errors.count()):,} held-out cells the RMSE is {np.sqrt((errors**2).mean()):.2f} °C; "
        f"the field's standard deviation is {truth.std():.1f} °C."
    )
    write(xr.Dataset({"sst": fitted, "sst_sample": sample}, attrs=dataset.attrs), data_path)
    announce(data_path)
    _draw(fit, fitted, map_path, globe_path)
    mesh = truth.uhwt.refine(max_faces=_N_FACES)
    print(f"An adaptive mesh carries all {int(truth.count()):,} cells on {mesh.n_points:,} vertices.")
    write(mesh, mesh_path)
    announce(mesh_path)
    title = f"Sea-surface temperature on {mesh.n_cells:,} adaptive triangles"
    save_map(lambda: mesh.uhwt.plot_map(title=title, cmap=_COLOURS), picture_path)


def _sampled(field: xr.DataArray) -> xr.DataArray:
    """Keep some cells, spread evenly by area."""
    area = (field.notnull() * np.cos(np.radians(field["lat"].astype(float)))).values
    chosen = np.random.default_rng(0).choice(
        area.size, _N_SAMPLED, replace=False, p=area.ravel() / area.sum()
    )
    return field.where(np.isin(np.arange(area.size), chosen).reshape(area.shape))


def _draw(fit: FieldFit, fitted: xr.DataArray, map_path: Path, globe_path: Path) -> None:
    from uhwt.plotting.globe import plot_globe
    from uhwt.plotting.maps import plot_map

    style: Any = {"title": f"Sea-surface temperature from {_N_SAMPLED:,} samples", "cmap": _COLOURS}
    rows, columns = np.nonzero(fit.observed.transpose("lat", "lon").notnull().values)
    stations = (fitted["lon"].values[columns], fitted["lat"].values[rows])
    save_map(lambda: plot_map(fitted, fitted["lon"], fitted["lat"], stations=stations, **style), map_path)
    try:
        plot_globe(fitted, fitted["lon"], fitted["lat"], screenshot=globe_path, **style)
    except RenderingError as error:
        report("warning", f"No globe was drawn. {error}")
    else:
        announce(globe_path)
