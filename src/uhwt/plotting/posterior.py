"""The four panels of a Bayesian fit on the sphere."""

from typing import TYPE_CHECKING, Any

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure

from uhwt.plotting.basemap import height_over_width, projection_for
from uhwt.plotting.colours import take_colour_scale
from uhwt.plotting.labels import title_of
from uhwt.plotting.maps import plot_map, spread
from uhwt.plotting.positions import samples_of
from uhwt.plotting.raster import rasterize
from uhwt.plotting.triangles import leaf_values

if TYPE_CHECKING:
    import pyvista as pv


def plot_posterior(
    mean: xr.DataArray,
    sd: xr.DataArray,
    width: xr.DataArray,
    lon: xr.DataArray,
    lat: xr.DataArray,
    *,
    partition: "pv.PolyData | None" = None,
    draw: xr.DataArray | None = None,
    projection: ccrs.Projection | None = None,
) -> Figure:
    """Map the most probable tree beside the posterior mean, standard deviation and 95% width.

    Parameters
    ----------
    mean, sd, width : xarray.DataArray
        One slice each. The attributes of `mean` name the field and its units.
    lon, lat : xarray.DataArray
        Their true positions in degrees.
    partition : pyvista.PolyData, optional
        The tree's triangles, with the cell array "value".
    draw : xarray.DataArray, optional
        A posterior draw to show in their place, for an ensemble.
    projection : cartopy.crs.Projection, optional
        The default suits the region that the positions cover.

    Returns
    -------
    matplotlib.figure.Figure
    """
    samples = samples_of(mean, lon, lat)
    region = rasterize(samples).region
    figure, axes = plt.subplots(
        2,
        2,
        figsize=(11, 10.4 * height_over_width(region) + 2.8),
        layout="compressed",
        subplot_kw={"projection": projection or projection_for(region)},
    )
    scale = take_colour_scale(mean, samples.values, "auto", {})
    shared: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm}
    if partition is not None:
        leaves = leaf_values(partition, region).rename(mean.name).assign_attrs(mean.attrs)
        plot_map(
            leaves,
            leaves.lon,
            leaves.lat,
            ax=axes[0, 0],
            title="MAP partition",
            partition=partition,
            **shared,
        )
    elif draw is not None:
        plot_map(draw, lon, lat, ax=axes[0, 0], title="One posterior draw", **shared)
    plot_map(mean, lon, lat, ax=axes[0, 1], title="Posterior mean", **shared)
    for ax, values, title, label in (
        (axes[1, 0], sd, "Posterior standard deviation", "Standard deviation"),
        (axes[1, 1], width, "Width of the 95% interval", "Width"),
    ):
        plot_map(spread(values, mean, label), lon, lat, ax=ax, title=title, center=None, cmap="magma_r")
    figure.suptitle(title_of(mean), parse_math=False)
    return figure
