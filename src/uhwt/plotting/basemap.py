"""The map under the data: projection, extent, coastlines and graticule."""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from uhwt.domains.geography import Region
from uhwt.plotting.coastlines import coastlines
from uhwt.plotting.colours import MISSING_COLOUR

LON_LAT = ccrs.PlateCarree()


def projection_for(region: Region) -> ccrs.Projection:
    """Robinson for the globe, stereographic for a polar cap, and a plain box for any other region."""
    if region.needs_world_map:
        return ccrs.Robinson()
    if region.is_polar:
        return ccrs.NorthPolarStereo() if region.south > 0 else ccrs.SouthPolarStereo()
    return ccrs.PlateCarree(central_longitude=0 if region.encircles else round(region.middle[0]))


def height_over_width(region: Region) -> float:
    """The shape of the region's map, within what fits a page."""
    if region.needs_world_map:
        return 0.51
    if region.is_polar:
        return 0.8
    return float(np.clip(region.height * _stretch(region) / region.width, 0.2, 0.8))


def map_axes(
    region: Region,
    ax: Axes | None,
    projection: ccrs.Projection | None,
    figsize: tuple[float, float] | None = None,
) -> GeoAxes:
    """The user's axes if they are a map, or else new ones."""
    if ax is None:
        size = figsize or (8, 7.4 * height_over_width(region) + 1.3)
        figure = plt.figure(figsize=size, layout="compressed")
        return figure.add_subplot(projection=projection or projection_for(region))
    if not isinstance(ax, GeoAxes):
        raise TypeError(
            f"ax must be a cartopy map; got {type(ax).__name__}. "
            "Make it with plt.subplots(subplot_kw={'projection': cartopy.crs.Robinson()})."
        )
    if projection is not None and projection != ax.projection:
        raise ValueError("ax already has another projection. Give either ax or projection.")
    return ax


def central_meridian(ax: GeoAxes) -> float:
    """The longitude opposite the one along which the map is cut open."""
    projection = ax.projection
    lon, _ = LON_LAT.transform_point(np.mean(projection.x_limits), np.mean(projection.y_limits), projection)
    return round(float(lon), 6) if np.isfinite(lon) else 0.0


def draw_basemap(ax: GeoAxes, region: Region) -> None:
    """Show `region`, unless the user has set an extent already, and draw coastlines and a graticule."""
    if ax.get_facecolor() == (1, 1, 1, 1):
        ax.set_facecolor(MISSING_COLOUR)  # White is zero on a diverging scale.
    if ax.get_autoscale_on():
        _set_extent(ax, region)
    # A pale line under a dark one shows on either end of a colour scale.
    for colour, width, zorder in (((1, 1, 1, 0.35), 1.3, 1.9), ("0.1", 0.5, 2)):
        lines = coastlines(region.width)
        ax.add_geometries(lines, LON_LAT, facecolor="none", edgecolor=colour, linewidth=width, zorder=zorder)
    labelled = ["left", "bottom"] if isinstance(ax.projection, ccrs.PlateCarree | ccrs.Mercator) else False
    style = {"size": 8}
    west, east = (-180, 180) if region.encircles else (region.west, region.east)
    meridians = MaxNLocator(7, steps=[1, 1.5, 2, 3, 6, 10]).tick_values(west, east)
    ax.gridlines(
        xlocs=np.unique((np.asarray(meridians) + 180) % 360 - 180),
        draw_labels=labelled,
        color="0.4",
        alpha=0.4,
        linewidth=0.3,
        xlabel_style=style,
        ylabel_style=style,
    )


def _set_extent(ax: GeoAxes, region: Region) -> None:
    if region.needs_world_map:
        ax.set_global()
        return
    lon, lat = np.meshgrid(
        np.linspace(region.west + 1e-6, region.east - 1e-6, 181), np.linspace(region.south, region.north, 31)
    )
    projected = ax.projection.transform_points(LON_LAT, lon.ravel(), lat.ravel())[:, :2]
    visible = projected[np.isfinite(projected).all(axis=1)]
    if not len(visible):
        ax.set_global()
        return
    (left, bottom), (right, top) = visible.min(axis=0), visible.max(axis=0)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    if isinstance(ax.projection, ccrs.PlateCarree) and not region.encircles:
        ax.set_aspect(_stretch(region))
    elif region.is_polar and isinstance(ax.projection, ccrs.NorthPolarStereo | ccrs.SouthPolarStereo):
        turn = np.linspace(0, 2 * np.pi, 361)
        ax.set_boundary(Path(0.5 + 0.5 * np.column_stack([np.cos(turn), np.sin(turn)])), ax.transAxes)


def _stretch(region: Region) -> float:
    """How much longer a degree of latitude is than one of longitude, in the middle of the region."""
    return 1 / max(np.cos(np.radians(region.middle[1])), 0.3)
