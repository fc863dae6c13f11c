"""Arrows in a scene: on the globe, on a surface or in a solid."""

import numpy as np
import pyvista as pv

from uhwt.plotting.raster import Floats
from uhwt.plotting.vectors import high_speed, spread_out

_ACROSS = 36  # arrows across what the camera sees: more would hide the colours
_FULL_LENGTH = 1.4  # times the least distance between arrows


def add_glyphs(plotter: pv.Plotter, points: Floats, vectors: Floats, extent: float) -> None:
    """Add arrows at an even choice of the points, sized for a view that is `extent` wide."""
    is_known = np.isfinite(np.hstack([points, vectors])).all(axis=1)
    if not (is_known.any() and extent):
        return
    points, vectors, step = points[is_known], vectors[is_known], extent / _ACROSS
    chosen = spread_out(points, step)
    cloud = pv.PolyData(points[chosen])
    cloud["arrow"] = vectors[chosen] * _FULL_LENGTH * step / high_speed(np.linalg.norm(vectors, axis=1))
    # An arrow is round, so that half of it stands out of the surface that it lies in.
    shape = pv.Arrow(
        start=(-0.5, 0, 0),
        tip_length=0.35,
        tip_radius=0.13,
        tip_resolution=8,
        shaft_radius=0.04,
        shaft_resolution=6,
    )
    glyphs = cloud.glyph(orient="arrow", scale="arrow", geom=shape)
    plotter.add_mesh(glyphs, color="#0d0d0d", lighting=False, reset_camera=False, name="arrows")
