"""Arrows on a map. Their directions follow the projection, and their lengths only the speed."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.patches import Rectangle
from matplotlib.quiver import Quiver
from scipy.spatial import KDTree

from uhwt.plotting.grounds import Earth
from uhwt.plotting.labels import units_of
from uhwt.plotting.raster import Floats, Raster
from uhwt.plotting.vectors import Arrows, spread_out

_STEP_INCHES = 0.23  # between arrows: about thirty across a map of the default size
_LEAST_ACROSS = 16  # a small panel still shows the flow
_FULL_LENGTH = 0.95  # steps, so that only the fastest arrows of a row touch
_SHAFT = 0.065  # steps
_KEY_INCHES = 0.3  # the height of the key, which holds an arrow and a line of small text
# A pale edge shows on the dark end of a colour scale.
_STYLE = {"color": "0.05", "edgecolor": (1, 1, 1, 0.6), "linewidth": 0.3, "headwidth": 3.6, "zorder": 2.7}


def draw_arrows(
    ax: Any, ground: Earth, arrows: Arrows, lon: xr.DataArray, lat: xr.DataArray, cells: Raster | None
) -> Quiver:
    """Draw a lattice of arrows on the `cells` that are coloured. With none, draw arrows at well-spread positions."""
    points, vectors = arrows.in_space(ground, lon, lat)
    ax.apply_aspect()
    inches = ax.bbox.size / ax.figure.dpi
    step = min(_STEP_INCHES, inches.max() / _LEAST_ACROSS)
    if cells is None:
        on_page = (ax.transLimits.transform(ground.to_map(ax, points))) * inches
        chosen = np.flatnonzero(((on_page >= 0) & (on_page <= inches)).all(axis=1))
        chosen = chosen[spread_out(on_page[chosen], step / 2)]
        points, vectors = points[chosen], vectors[chosen]
    else:
        x, y = ground.from_map(ax, ax.transLimits.inverted().transform(_lattice(inches / step)))
        is_coloured = np.isfinite(cells.at_points(x, y))
        nodes = ground.in_space(x[is_coloured], y[is_coloured])
        # Vectors are carried in space, since east is another direction in the next cell near a pole.
        points, vectors = nodes, vectors[KDTree(points, balanced_tree=False).query(nodes)[1]]
    along = ground.directions_on_map(ax, points, vectors) * np.linalg.norm(vectors, axis=1, keepdims=True)
    share = step / inches[0]  # of the map's width, which the figure's layout may yet change
    quiver = ax.quiver(
        *ground.to_map(ax, points).T,
        *along.T,
        angles="xy",
        pivot="middle",
        scale=arrows.full_speed / (_FULL_LENGTH * share),
        width=_SHAFT * share,
        **_STYLE,
    )
    if arrows.has_key:
        _add_key(ax, quiver, arrows, inches)
    return quiver


def _lattice(steps: Floats) -> Floats:
    """Return the middles of about so many boxes across and up the unit square."""
    lines = [(np.arange(count) + 0.5) / count for count in np.maximum(steps.round(), 1)]
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)


def _add_key(ax: Any, quiver: Quiver, arrows: Arrows, inches: Floats) -> None:
    """Put an arrow of a round speed in the lower right corner, which a world map and a polar one leave empty."""
    decade = 10.0 ** math.floor(math.log10(arrows.full_speed))
    speed = max(each * decade for each in (1, 2, 5) if each * decade <= arrows.full_speed * (1 + 1e-9))
    label = f"{speed:g} {units_of(arrows.east)}".strip()
    width, height = (max(0.4, 0.12 + 0.06 * len(label)), _KEY_INCHES) / inches  # a letter is 0.06 inches wide
    box = Rectangle(
        (1 - width, 0),
        width,
        height,
        transform=ax.transAxes,
        fc="white",
        ec="0.4",
        lw=0.4,
        clip_on=False,
        zorder=3,
    )
    ax.add_artist(box)
    key = ax.quiverkey(
        quiver, 1 - width / 2, height / 4, speed, label, labelsep=0.04, fontproperties={"size": 7}, zorder=3.1
    )
    key.text.set_parse_math(False)
    key.set_clip_on(False)
