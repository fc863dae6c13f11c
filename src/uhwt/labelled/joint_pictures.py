"""Pictures of several variables: a vector's speed under its arrows, and a map for each of any others."""

import os
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uhwt.labelled import drawing
from uhwt.labelled.fit import FieldFit
from uhwt.labelled.pictures import predicted_map
from uhwt.messages import list_names, once_each
from uhwt.results.joint import Joint
from uhwt.results.prediction import Target

_SPEEDS = {"wind": "Wind speed", "sea_water": "Current speed", "sea_ice": "Drift speed"}  # by standard name


def map_vector(
    joint: Joint,
    target: Any,
    *,
    stations: bool | None = None,
    col: Hashable | None = None,
    col_wrap: int | None = None,
    **keywords: Any,
) -> Any:
    """Do as `FieldFit.plot`, for eastward and northward components."""
    from uhwt.plotting.maps import plot_map
    from uhwt.plotting.panels import SmallMap, plot_panels

    east, north = (fit.field for fit in joint.fits)
    n_columns = drawing.count_columns(east, col, col_wrap, keywords)
    where, speed, arrows = _speed_and_arrows(joint, target, col, keywords)
    observed = east.with_values(np.hypot(east.values.variable, north.values.variable))  # type: ignore[arg-type]
    if col is None:
        marks = drawing.marks(observed, where, stations) | {"arrows": arrows}
        return plot_map(speed, *drawing.axes(where.positions), **(marks | keywords))
    panels = []
    for number in range(count := speed.sizes[col]):
        at = {col: number}
        marks = drawing.marks(observed.isel(at), where, stations)
        marks["arrows"] = arrows.isel(at)._replace(has_key=number == count - 1)
        panels.append(SmallMap(speed.isel(at), *drawing.axes(where.positions.isel(at)), marks))
    return plot_panels(panels, speed[col], n_columns, **keywords)


def show_vector(
    joint: Joint, target: Any, *, screenshot: str | os.PathLike[str] | None = None, **keywords: Any
) -> Any:
    """Do as `FieldFit.plot_globe`, for eastward and northward components."""
    from uhwt.plotting.globe import plot_globe

    drawing.require_globe(joint.fits[0].field, "plot_globe")
    where, speed, arrows = _speed_and_arrows(joint, target, None, keywords)
    return plot_globe(speed, *drawing.axes(where.positions), arrows=arrows, screenshot=screenshot, **keywords)


def _speed_and_arrows(
    joint: Joint, target: Any, col: Any, keywords: dict[str, Any]
) -> tuple[Target, xr.DataArray, Any]:
    """Take from `keywords` those that say where to draw, and add those of a scale of speeds."""
    from uhwt.plotting.vectors import SPEED_COLOURS, Arrows

    if keywords.pop("triangles", False):
        raise ValueError("A vector has no single tree whose leaves could be outlined. Leave triangles out.")
    grid = drawing.NewGrid(*(keywords.pop(key, None) for key in drawing.NewGrid._fields))
    reach, keep_gaps = keywords.pop("max_distance_km", None), keywords.pop("keep_gaps", False)
    with once_each():
        places = [drawing.where_to_draw(fit.field, target, grid, reach, keep_gaps, col) for fit in joint.fits]
        east, north = map(predicted_map, joint.fits, places)
    standard_name = str(east.attrs.get("standard_name"))
    called = next((name for word, name in _SPEEDS.items() if word in standard_name), "Speed")
    speed = east.copy(data=np.hypot(east.values, north.values)).rename("speed")
    speed.attrs = {"long_name": called} | {
        key: east.attrs[key] for key in ("units", "standard_name") if key in east.attrs
    }
    is_scaled = keywords.keys() & {"norm", "center"}
    for key, value in ({} if is_scaled else {"vmin": 0, "center": None}).items():
        keywords.setdefault(key, value)
    keywords.setdefault("cmap", SPEED_COLOURS)
    return places[0], speed, Arrows.of(east, north)


def map_each(joint: Joint, method: str, target: Any, keywords: dict[str, Any]) -> Any:
    """Return a figure with a map for each variable, on a colour scale of its own."""
    from uhwt.plotting.panels import plot_side_by_side

    fits: Sequence[FieldFit] = [FieldFit(fit) for fit in joint.fits]
    for key in ("ax", "col"):
        if keywords.get(key) is not None:
            raise ValueError(
                f"{key}= is for one variable, and {list_names([each.name for each in fits])} each get a map. "
                f"Choose one, as in fit[{fits[0].name!r}].{method}({key}=...)."
            )
    layout = {key: keywords.pop(key, None) for key in ("title", "figsize", "col_wrap")}
    with once_each():
        return plot_side_by_side(
            [partial(getattr(each, method), target, **keywords) for each in fits], **layout
        )
