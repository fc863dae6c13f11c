"""Small multiples: a map for each slice, on one colour scale."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from uhwt.estimators.checks import check_count
from uhwt.plotting.colours import Center, take_colour_scale
from uhwt.plotting.grounds import ground_of
from uhwt.plotting.labels import describe_label, name_of, scale_label
from uhwt.plotting.maps import plot_map

_PANEL_INCHES = 3.6
_MAP_INCHES = 5.5  # a map with a title and a colour bar of its own needs more room


class SmallMap(NamedTuple):
    """What `plot_map` takes for one slice."""

    field: xr.DataArray
    lon: xr.DataArray
    lat: xr.DataArray
    keywords: dict[str, Any]


def plot_panels(
    panels: Sequence[SmallMap],
    labels: xr.DataArray,
    n_columns: int,
    *,
    projection: ccrs.Projection | None = None,
    title: str | None = None,
    colorbar: bool = True,
    center: Center = "auto",
    figsize: tuple[float, float] | None = None,
    **keywords: Any,
) -> Figure:
    """Draw the panels row by row, each under its label. The keywords are those of `plot_map`."""
    first, n_rows = panels[0].field, math.ceil(len(panels) / n_columns)
    ground = ground_of(*panels[0][1:3])
    lon, lat, values = map(np.concatenate, zip(*(ground.values(*panel[:3]) for panel in panels), strict=True))
    region, scale = ground.around(lon, lat), take_colour_scale(first, values, center, keywords)
    height = _PANEL_INCHES * ground.height_over_width(region) + 0.45
    figure, axes = plt.subplots(
        n_rows,
        n_columns,
        figsize=figsize or (_PANEL_INCHES * n_columns + 0.6, height * n_rows + 1.2),
        layout="compressed",
        squeeze=False,
        subplot_kw={"projection": ground.projection(region, projection)},
    )
    shared = {"cmap": scale.cmap, "norm": scale.norm, "colorbar": False, **keywords}
    for ax, label, panel in zip(axes.flat, labels, panels, strict=False):
        plot_map(*panel[:3], ax=ax, title=describe_label(label), **(panel.keywords | shared))
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    if colorbar:
        colours, used = ScalarMappable(scale.norm, scale.cmap), list(axes.flat[: len(panels)])
        bar = figure.colorbar(colours, ax=used, location="bottom", extend=scale.extend, shrink=0.6, aspect=35)
        scale.name_classes(bar)
        bar.set_label(scale_label(first), parse_math=False)
    figure.suptitle(name_of(first) if title is None else title, parse_math=False)
    return figure


def plot_side_by_side(
    draws: Sequence[Callable[..., Any]], title: str | None, figsize: Any, col_wrap: int | None
) -> Figure:
    """Let each function draw a map of the same region, in the place that it is given as ``ax``."""
    check_count("col_wrap", col_wrap, 1, also=[None])
    n_columns = min(len(draws), col_wrap or (3 if len(draws) == 3 else math.ceil(math.sqrt(len(draws)))))
    n_rows = math.ceil(len(draws) / n_columns)
    figure = plt.figure(layout="compressed")
    try:
        places = figure.add_gridspec(n_rows, n_columns)
        ax, *_ = (draw(ax=places[number]) for number, draw in enumerate(draws))
    except BaseException:
        plt.close(figure)  # or a notebook would show it empty
        raise
    shape = np.clip(ax.get_data_ratio() * ax.get_aspect(), 0.2, 1)
    figure.set_size_inches(figsize or (_MAP_INCHES * n_columns, (0.9 * _MAP_INCHES * shape + 1.3) * n_rows))
    if title:
        figure.suptitle(title, parse_math=False)
    return figure
