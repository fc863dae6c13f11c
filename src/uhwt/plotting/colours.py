"""Choosing a colour scale for a field."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from uhwt.plotting.raster import Floats, midpoints

Center = float | Literal["auto"] | None

MISSING_COLOUR = "#d0d0d0"
_DEPARTURE = re.compile(r"anom|(?<!ex)change|trend|residual|difference|bias", re.IGNORECASE)
_CLIPPED_PERCENT = 0.5  # At each end, so that a few extremes do not wash out the rest.
_BAR_LETTERS = 50  # about what fits side by side under a colour bar


class ColourScale(NamedTuple):
    """Colours, their limits, and which ends of the bar need an arrow for values beyond them."""

    cmap: Colormap
    norm: Normalize
    extend: str
    classes: Mapping[float, str] | None = None  # the word for each, if the values are classes

    def name_classes(self, bar: Colorbar) -> None:
        """Write the words of any classes in the middles of their colours."""
        if self.classes:
            edges, is_crowded = (
                _edges_between(self.classes),
                len("".join(self.classes.values())) > _BAR_LETTERS,
            )
            turned: dict[str, Any] = {"rotation": 40, "ha": "right"} if is_crowded else {}
            bar.set_ticks(
                midpoints(edges).tolist(), labels=list(self.classes.values()), parse_math=False, **turned
            )
            bar.minorticks_off()


def take_colour_scale(
    field: xr.DataArray, values: Floats, center: Center, keywords: dict[str, Any]
) -> ColourScale:
    """Build the scale for `values`, removing from `keywords` those of the user's that concern it."""
    cmap, norm, vmin, vmax, levels = (
        keywords.pop(key, None) for key in ("cmap", "norm", "vmin", "vmax", "levels")
    )
    if (classes := keywords.pop("classes", None)) and all(
        each is None for each in (norm, vmin, vmax, levels)
    ):
        return _of_classes(classes, cmap)
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT])
    if low == high:
        low, high = values.min(), values.max()
    if low < high:
        low, *_, high = MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(low, high)
    if center == "auto":
        center = 0.0 if _is_a_departure(field, low, high) else None
    if center is not None:
        given = [limit for limit in (vmin, vmax) if limit is not None]
        radius = max(abs(limit - center) for limit in given or (low, high))
        if low == high and not given:
            radius *= 2  # A constant field is no extreme.
        low, high = center - radius, center + radius
    if low == high:
        low, high = low - 0.5, high + 0.5
    low, high = low if vmin is None else vmin, high if vmax is None else vmax

    cmap = mpl.colormaps.get_cmap(cmap if cmap is not None else "viridis" if center is None else "RdBu_r")
    if levels is not None:
        steps = MaxNLocator(levels).tick_values(low, high) if np.ndim(levels) == 0 else levels
        norm = BoundaryNorm(steps, cmap.N)
    elif norm is None:
        norm = Normalize(low, high)
    elif isinstance(norm, str):
        named = mpl.cm.ScalarMappable()
        named.set_norm(norm)
        named.set_clim(vmin, vmax)
        norm = named.norm
    norm.autoscale_None(values)
    below, above = values.min() < norm.vmin, values.max() > norm.vmax
    return ColourScale(cmap, norm, ["neither", "min", "max", "both"][int(below) + 2 * int(above)])


def _of_classes(classes: Mapping[float, str], cmap: Any) -> ColourScale:
    count = len(classes)
    if cmap is None and count <= 20:
        colours = mpl.colormaps["tab10" if count <= 10 else "tab20"](np.arange(count))
    else:
        colours = mpl.colormaps.get_cmap(cmap or "turbo")(np.linspace(0, 1, count))
    return ColourScale(
        ListedColormap(colours), BoundaryNorm(_edges_between(classes), count), "neither", classes
    )


def _edges_between(classes: Mapping[float, str]) -> Floats:
    labels = np.array(list(classes))
    return np.r_[labels[0] - 0.5, midpoints(labels), labels[-1] + 0.5]


def _is_a_departure(field: xr.DataArray, low: float, high: float) -> bool:
    """Whether zero is the natural middle: the names say so, or the values lie well to both sides of it."""
    names = f"{field.name} {field.attrs.get('long_name')} {field.attrs.get('standard_name')}"
    return bool(_DEPARTURE.search(names)) or min(-low, high) > max(-low, high) / 3
