"""A tree's field taken apart by level: the coarsest part, the detail of each level, and their energies."""

import math
from collections.abc import Sequence
from itertools import pairwise

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from uhwt.plotting.colours import take_colour_scale
from uhwt.plotting.grounds import ground_of
from uhwt.plotting.labels import title_of
from uhwt.plotting.maps import labelled_like, plot_map

_COLUMNS = 3


def plot_scales(
    sums: Sequence[xr.DataArray],
    lon: xr.DataArray,
    lat: xr.DataArray,
    wavelets: xr.Dataset,
    projection: ccrs.Projection | None = None,
) -> Figure:
    """Map ``sums[0]`` and the difference of each from the one before. They go up to the levels 0, 1, … and all."""
    ground = ground_of(lon, lat)
    region = ground.rasterize(ground.values(sums[-1], lon, lat)).region
    n_rows = math.ceil((len(sums) + 1) / _COLUMNS)
    figure = plt.figure(
        figsize=(13, n_rows * (4.1 * ground.height_over_width(region) + 1.0) + 0.4), layout="constrained"
    )
    axes = [
        figure.add_subplot(n_rows, _COLUMNS, panel + 1, projection=ground.projection(region, projection))
        for panel in range(len(sums))
    ]
    plot_map(sums[0], lon, lat, ax=axes[0], title="Level 0: the base cells")
    details = [labelled_like(fine - coarse, coarse, "Detail") for coarse, fine in pairwise(sums)]
    finest = int(wavelets["level"].max())
    if details:
        scale = take_colour_scale(details[0], np.ravel(details), 0.0, {})
    for level, (ax, detail) in enumerate(zip(axes[1:], details, strict=True), 1):
        title = f"Levels {level} to {finest}" if level == len(details) < finest else f"Level {level}"
        plot_map(detail, lon, lat, ax=ax, title=title, cmap=scale.cmap, norm=scale.norm)
    # An inset, or its labels would push the colour bars of its row away from their maps.
    (slot := figure.add_subplot(n_rows, _COLUMNS, len(sums) + 1)).set_axis_off()
    slot.set_in_layout(False)
    _draw_energies(slot.inset_axes((0.15, 0.0, 0.8, 0.95)), wavelets)
    figure.suptitle(title_of(sums[-1]), parse_math=False)
    return figure


def _draw_energies(ax: Axes, wavelets: xr.Dataset) -> None:
    """Draw each level's share of the squared coefficients. The constant is only the mean, and is left out."""
    energy = np.bincount(wavelets["level"][1:], wavelets["coefficient"][1:] ** 2, minlength=1)
    ax.bar(np.arange(len(energy)), 100 * energy / (energy.sum() or 1.0), color="0.35")
    ax.set(xlabel="Level", ylabel="Share of the variance (%)")
    ax.set_title("Energy", fontsize=11)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.spines[["top", "right"]].set_visible(False)
