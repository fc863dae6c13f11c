"""A page of checks on a fit: its held-out residuals, its variogram, and the coverage of its intervals."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.stats import binom

from uhwt.plotting.grounds import ground_of
from uhwt.plotting.labels import scale_label
from uhwt.plotting.maps import plot_map


def plot_diagnostics(
    residual: xr.DataArray,
    position: np.ndarray,
    variogram: xr.Dataset | None,
    levels: Sequence[float],
    covered: Sequence[float],
    count: int,
    title: str,
    like: Sequence[xr.DataArray] = (),
) -> Figure:
    """`position` has two axes that are named `like` these, or x, y and z. Of `count` values, some were `covered`."""
    figure = plt.figure(figsize=(12, 6.5), layout="constrained")
    cells = figure.add_gridspec(2, 2, width_ratios=[1.7, 1])
    if position.shape[1] == 2:
        pairs = zip(position.T, like, strict=True)
        lon, lat = (
            xr.DataArray(axis, dims=residual.dims, name=own.name, attrs=own.attrs) for axis, own in pairs
        )
        ground = ground_of(lon, lat)
        ax = figure.add_subplot(cells[:, 0], projection=ground.projection(ground.around(*position.T)))
        plot_map(residual, lon, lat, ax=ax, dots=True, center=0, title="Held-out residuals")
    else:
        _draw_in_space(figure.add_subplot(cells[:, 0], projection="3d"), residual, position)
    _draw_variogram(figure.add_subplot(cells[0, 1]), variogram)
    _draw_coverage(figure.add_subplot(cells[1, 1]), np.array(levels), covered, count)
    figure.suptitle(title, parse_math=False)
    return figure


def _draw_in_space(ax: Any, residual: xr.DataArray, position: np.ndarray) -> None:
    limit = float(np.quantile(np.abs(residual), 0.98)) or 1.0
    dots = ax.scatter(
        *position.T, c=residual, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolor="0.3", linewidth=0.3
    )
    ax.set(title="Held-out residuals", aspect="equal")
    ax.locator_params(nbins=4)
    ax.figure.colorbar(dots, ax=ax, location="bottom", shrink=0.7, aspect=35).set_label(
        scale_label(residual), parse_math=False
    )


def _draw_variogram(ax: Axes, variogram: xr.Dataset | None) -> None:
    if variogram is None:
        ax.text(0.5, 0.5, "This fit has no variogram.", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    ax.plot(variogram["distance"], variogram["model"], color="C0", label="model")
    sizes = 6 + 40 * np.sqrt(variogram["pairs"] / variogram["pairs"].max())
    ax.scatter(variogram["distance"], variogram["observed"], sizes, "0.15", label="data", zorder=3)
    ax.set(title="Variogram", xlabel=scale_label(variogram["distance"]).capitalize(), ylabel="Semivariance")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend(loc="lower right", frameon=False)


def _draw_coverage(ax: Axes, levels: np.ndarray, covered: Sequence[float], count: int) -> None:
    fine = np.linspace(0, 1, 101)
    chance = np.array(binom.interval(0.9, count, fine)) / count
    ax.fill_between(fine, *chance, color="0.85", label="90% of the time, by chance")
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
    ax.plot(levels, covered, "o-", color="C0", label=f"{count:,} held-out values")
    ax.set(title="Coverage", xlabel="Level of the interval", ylabel="Share covered", xlim=(0, 1), ylim=(0, 1))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="lower right", frameon=False)
