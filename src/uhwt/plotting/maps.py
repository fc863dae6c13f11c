"""Maps of a field, of its interval's width, and of its posterior."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from uhwt.domains.geography import Region
from uhwt.io.atomic import replacing
from uhwt.plotting.arrows import draw_arrows
from uhwt.plotting.coastlines import without_land
from uhwt.plotting.colours import Center, ColourScale, take_colour_scale
from uhwt.plotting.grounds import Earth, Sheet, ground_of
from uhwt.plotting.labels import name_of, scale_label, title_of
from uhwt.plotting.raster import MapValues
from uhwt.plotting.vectors import Arrows

if TYPE_CHECKING:
    import pyvista as pv

_STIPPLES_ACROSS = 72  # more would darken the colours


def plot_map(
    field: xr.DataArray,
    lon: xr.DataArray,
    lat: xr.DataArray,
    *,
    ax: Axes | None = None,
    projection: ccrs.Projection | None = None,
    title: str | None = None,
    colorbar: bool = True,
    center: Center = "auto",
    dots: bool = False,
    land: bool | None = None,
    stations: Sequence[ArrayLike] | None = None,
    partition: "pv.DataSet | None" = None,
    arrows: Arrows | None = None,
    **keywords: Any,
) -> GeoAxes:
    """Draw one horizontal slice of a field on a map with coastlines, or on plain axes for a plane.

    Parameters
    ----------
    field : xarray.DataArray
        The values. Its attributes give the title and the label of the colour bar.
    lon, lat : xarray.DataArray
        True positions in degrees, or a plane's x and y, along the dimensions of `field`.
    ax : cartopy GeoAxes, optional
        Where to draw. The default is a new figure.
    projection : cartopy.crs.Projection, optional
        The default suits the region that the positions cover.
    title : str, optional
        Shown as typed.
    colorbar : bool, default True
        Whether to add one.
    center : float, None or "auto"
        The middle of a diverging scale, or None for a sequential one. "auto" centres anomalies on zero.
    dots : bool, default False
        Draw a dot for each value in place of a filled cell.
    land : bool, optional
        Whether to draw the field over land. By default it is, unless the map is wide and the field's
        standard name, such as ``sea_water_temperature``, is of the ocean.
    stations : (lon, lat) or (lon, lat, values), optional
        Observations to mark over the field, on its colour scale.
    partition : pyvista.PolyData, optional
        A mesh or a tree's leaves to outline.
    arrows : Arrows, optional
        A vector at each of the positions, of which an even choice is drawn.
    **keywords
        ``cmap``, ``norm``, ``vmin``, ``vmax``, ``levels``, ``figsize``, and any other keyword of
        matplotlib's ``pcolormesh`` (of ``scatter``, with `dots`).

    Returns
    -------
    cartopy GeoAxes
    """
    ground = ground_of(lon, lat)
    samples = ground.values(field, lon, lat)
    scale = take_colour_scale(field, samples.values, center, keywords)
    colours = {"cmap": scale.cmap, "norm": scale.norm}
    raster = None if dots else ground.rasterize(samples)
    region = ground.around(*samples[:2], margin=0.04) if raster is None else raster.region
    is_on_land = isinstance(ground, Sheet) or (_belongs_on_land(field, region) if land is None else land)
    if raster is not None and not is_on_land:
        raster = without_land(raster)
    ax = ground.axes(region, ax, projection, keywords.pop("figsize", None))

    if raster is None:
        artist = _draw_dots(ax, ground, samples, **colours, **keywords)
    else:
        artist = ground.draw_cells(ax, raster, **colours, **keywords)
    if stations is not None:
        _draw_stations(ax, ground, ground.located(*stations), colours)
    if partition is not None:
        ground.draw_outlines(ax, partition)
    # A fixed height, because the search for a free one fails on some maps with a labelled graticule.
    ax.set_title(title_of(field) if title is None else title, parse_math=False, fontsize=11, y=1.0)
    if colorbar:
        _add_colour_bar(ax, artist, scale, scale_label(field))
    if arrows is not None:
        draw_arrows(ax, ground, arrows, lon, lat, raster)
    return ax


def plot_interval_width(
    lower: xr.DataArray,
    upper: xr.DataArray,
    lon: xr.DataArray,
    lat: xr.DataArray,
    *,
    level: float,
    name: str | None = None,
    **keywords: Any,
) -> GeoAxes:
    """Map ``upper - lower`` for the field called `name`. Keywords are those of `plot_map`."""
    subject = title_of(lower.assign_attrs(long_name=name or name_of(lower)))
    width = labelled_like(upper - lower, lower, f"Width of the {100 * level:g}% interval")
    defaults: dict[str, Any] = {"title": f"Uncertainty: {subject}", "center": None, "cmap": "magma_r"}
    return plot_map(width, lon, lat, **(defaults | keywords))


def plot_trend(trend: xr.Dataset, lon: xr.DataArray, lat: xr.DataArray, **keywords: Any) -> GeoAxes:
    """Map a trend's ``mean``, and stipple it where its bounds exclude zero. Keywords are those of `plot_map`."""
    slope, is_clear = trend["mean"], (trend["lower"] > 0) | (trend["upper"] < 0)
    subject = title_of(slope)
    note = f"Dots: the {100 * trend.attrs['level']:g}% interval excludes zero"
    defaults: dict[str, Any] = {"title": f"{subject[:1].upper()}{subject[1:]}\n{note}", "center": 0.0}
    ax = plot_map(slope.assign_attrs(long_name="Trend"), lon, lat, **(defaults | keywords))
    ground = ground_of(lon, lat)
    x, y, flags = samples = ground.values(is_clear.where(slope.notnull()), lon, lat)
    if not keywords.get("dots"):
        box = (raster := ground.rasterize(samples)).region
        step = max(box.width, box.height) / _STIPPLES_ACROSS
        x, y = (
            np.arange(box.west + step / 2, box.east, step),
            np.arange(box.south + step / 2, box.north, step),
        )
        flags, (x, y) = raster.at(x, y), np.meshgrid(x, y)
    ax.scatter(x[flags == 1], y[flags == 1], s=1.5, c="0.05", linewidth=0, zorder=2.6, **ground.placement)
    return ax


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
    ground = ground_of(lon, lat)
    samples = ground.values(mean, lon, lat)
    region = ground.rasterize(samples).region
    figure, axes = plt.subplots(
        2,
        2,
        figsize=(11, 10.4 * ground.height_over_width(region) + 2.8),
        layout="compressed",
        subplot_kw={"projection": ground.projection(region, projection)},
    )
    scale = take_colour_scale(mean, samples.values, "auto", {})
    shared: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm}
    if partition is not None:
        leaves, *pixels = ground.on_pixels(partition, region)
        leaves = leaves.rename(mean.name).assign_attrs(mean.attrs)
        outlined = shared | {"partition": partition}
        plot_map(leaves, *pixels, ax=axes[0, 0], title="MAP partition", **outlined)
    elif draw is not None:
        plot_map(draw, lon, lat, ax=axes[0, 0], title="One posterior draw", **shared)
    plot_map(mean, lon, lat, ax=axes[0, 1], title="Posterior mean", **shared)
    for ax, values, title, label in (
        (axes[1, 0], sd, "Posterior standard deviation", "Standard deviation"),
        (axes[1, 1], width, "Width of the 95% interval", "Width"),
    ):
        plot_map(
            labelled_like(values, mean, label), lon, lat, ax=ax, title=title, center=None, cmap="magma_r"
        )
    figure.suptitle(title_of(mean), parse_math=False)
    return figure


def labelled_like(values: xr.DataArray, field: xr.DataArray, label: str) -> xr.DataArray:
    """Label a spread or a difference, which is in the units of its `field`."""
    kept = {key: field.attrs[key] for key in ("units", "standard_name") if key in field.attrs}
    return values.assign_attrs(kept, long_name=label)


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write `figure` at print resolution, in the format of the suffix, and close it."""
    try:
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=200, bbox_inches="tight", format=temporary.suffix[1:] or "png")
    finally:
        plt.close(figure)


def _belongs_on_land(field: xr.DataArray, region: Region) -> bool:
    # The land mask is too coarse for the map of a small region.
    return region.width < 120 or not str(field.attrs.get("standard_name")).startswith(
        ("sea_water", "sea_surface")
    )


def _add_colour_bar(ax: GeoAxes, artist: ScalarMappable, scale: ColourScale, label: str) -> None:
    bar = ax.figure.colorbar(
        artist, ax=ax, location="bottom", extend=scale.extend, shrink=0.7, aspect=35, pad=0.04
    )
    scale.name_classes(bar)
    bar.set_label(label, parse_math=False)
    if type(artist.norm) is Normalize:
        # Matplotlib leaves room for short numbers only, and pressures in pascals would run together.
        are_short = bar.vmax - bar.vmin > 0.1 and max(-bar.vmin, bar.vmax) < 1000
        bar.locator = MaxNLocator(9 if are_short else 6, steps=[1, 2, 5, 10])


def _draw_dots(ax: GeoAxes, ground: Earth, samples: MapValues, **keywords: Any) -> ScalarMappable:
    lon, lat, values = (array[np.isfinite(samples.values)] for array in samples)
    size = _dot_area(values.size)
    defaults = {"s": size, "edgecolor": "0.1", "linewidth": 0.3 if size > 3 else 0, "zorder": 2.5}
    return ax.scatter(lon, lat, c=values, **(ground.placement | defaults | keywords))


def _draw_stations(ax: GeoAxes, ground: Earth, stations: MapValues, colours: dict[str, Any]) -> None:
    if np.isfinite(stations.values).any():
        _draw_dots(ax, ground, stations, **colours)
    else:
        size = _dot_area(stations.lon.size) / 4
        ax.scatter(stations.lon, stations.lat, s=size, c="0.1", linewidth=0, zorder=2.5, **ground.placement)


def _dot_area(count: int) -> float:
    """In square points: the dots together cover a small part of the map."""
    return float(np.clip(12_000 / max(count, 1), 1, 30))
