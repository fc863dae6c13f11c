"""A mesh coloured by its values, in a window or as a picture."""

import os
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pyvista as pv
import xarray as xr
from matplotlib.image import imsave

from uhwt.io.atomic import check_writable, replacing
from uhwt.messages import warn
from uhwt.plotting.colours import MISSING_COLOUR, Center, take_colour_scale
from uhwt.plotting.glyphs import add_glyphs
from uhwt.plotting.labels import scale_label
from uhwt.plotting.opengl import has_display, require_opengl
from uhwt.plotting.outlines import outlines
from uhwt.plotting.vectors import SPEED_COLOURS

FilePath = str | os.PathLike[str]

# VTK's own fonts lack most accents and signs.
_FONT = str(Path(mpl.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
_LINE_COLOUR, _WIDEST_LINE = "#1a1a1a", 2.0  # pixels
# Degrees between two faces, from which their edge is drawn: a machined part's, not a coarse ball's.
_CREASE = 75


def plot_mesh(
    mesh: pv.DataSet,
    scalars: str,
    *,
    screenshot: FilePath | None = None,
    title: str | None = None,
    center: Center = "auto",
    show: bool = True,
    partition: pv.DataSet | None = None,
    solid: pv.DataSet | None = None,
    arrows: bool = False,
    **keywords: Any,
) -> pv.Plotter:
    """Draw a mesh coloured by one of its point or cell arrays.

    Parameters
    ----------
    mesh : pyvista.DataSet
        It is not changed.
    scalars : str
        The array's name. One with several components is shown by its magnitude.
    screenshot : path, optional
        Write a picture here and open no window.
    title : str, optional
        Shown as typed.
    center : float, None or "auto"
        The middle of a diverging scale, or None for a sequential one.
    show : bool, default True
        False returns the plotter unshown, to add to.
    partition : pyvista.DataSet, optional
        A mesh or a tree's leaves to outline.
    solid : pyvista.DataSet, optional
        The solid of which `mesh` is some slices. Its edges are drawn round them.
    arrows : bool, default False
        Add arrows, for an array of three components.
    **keywords
        For ``pyvista.Plotter.add_mesh``. ``lighting=True`` shades the faces, which darkens their colours.

    Returns
    -------
    pyvista.Plotter

    Raises
    ------
    RuntimeError
        If OpenGL does not work on this machine.
    """
    if scalars not in mesh.array_names:
        raise ValueError(f"The mesh has no array {scalars!r}. Its arrays are {mesh.array_names}.")
    if arrows and np.shape(mesh[scalars])[1:] != (3,):
        count = np.size(mesh[scalars][0])
        raise ValueError(
            f"arrows=True needs an array of x, y and z, and {scalars!r} has {count} component(s)."
        )
    keywords = ({"cmap": SPEED_COLOURS} if arrows else {}) | keywords
    plotter = new_plotter(screenshot, title, (1200, 1000))
    add_coloured(plotter, mesh, scalars, xr.DataArray(name=scalars), center, keywords)
    if solid is None:
        _face_the_broad_side(plotter, mesh)
    else:
        _add_edges(plotter, solid.extract_surface(algorithm=None).clean())
        plotter.view_isometric()
        plotter.camera.zoom(0.85)  # the nearest corner would reach the colour bar
    if mesh.n_cells and mesh.max_cell_dimensionality >= 2:
        _add_silhouette(plotter, mesh)
    if partition is not None:
        points, segments, width = outlines(partition, curved=False)
        add_outlines(plotter, pv.PolyData(points, lines=np.insert(segments, 0, 2, axis=1)), width)
    if arrows:
        places = mesh if scalars in mesh.point_data else mesh.cell_centers()
        add_glyphs(plotter, np.array(places.points, float), np.array(places[scalars], float), mesh.length)
    return present(plotter, screenshot, show)


def new_plotter(screenshot: FilePath | None, title: str | None, size: tuple[int, int]) -> pv.Plotter:
    """An empty white scene, once it is certain that it can be drawn and written."""
    if screenshot is not None:
        check_writable(screenshot)
    require_opengl()
    off_screen = True if screenshot is not None or not has_display() else None
    with pv.vtk_verbosity("error"):  # VTK grumbles about the absent display before it does without.
        plotter = pv.Plotter(off_screen=off_screen, window_size=list(size))
    plotter.background_color = pv.Color("white")
    if title:
        plotter.add_text(
            _as_typed(title), position="upper_edge", font_size=13, color="black", font_file=_FONT
        )
    return plotter


def add_coloured(
    plotter: pv.Plotter,
    mesh: pv.DataSet,
    scalars: str,
    labels: xr.DataArray,
    center: Center,
    keywords: dict[str, Any],
) -> None:
    """Add `mesh` with a colour bar. The name and attributes of `labels` describe the values."""
    values = np.asarray(mesh[scalars], dtype=np.float64)
    if values.ndim == 2:
        values = np.linalg.norm(values, axis=1)
    if not np.isfinite(values).any():
        raise ValueError(f"There is nothing to draw: every value of {scalars!r} is missing.")
    scale = take_colour_scale(labels, values, center, keywords)
    bar = {
        "title": _as_typed(scale_label(labels)) + "\n",
        "color": "black",
        "vertical": False,
        "position_x": 0.2,
        "position_y": 0.02,
        "width": 0.6,
        "height": 0.07,
        "title_font_size": 20,
        "label_font_size": 18,
        "fmt": "%.4g",
    }
    defaults: dict[str, Any] = {
        # Shade would turn a colour into another one of the bar. Those who set a light's strength want it.
        "lighting": bool({"ambient", "diffuse", "specular", "smooth_shading", "pbr"} & keywords.keys()),
        "cmap": scale.cmap,
        "clim": (scale.norm.vmin, scale.norm.vmax),
        "nan_color": MISSING_COLOUR,
        "scalar_bar_args": bar | keywords.pop("scalar_bar_args", {}),
    }
    # A copy, because pyvista makes the array that it draws the active one.
    shown = mesh.copy(deep=False)
    if scale.classes:  # pyvista's scales are linear, so each class is drawn as its rank
        shown[scalars] = np.where(np.isnan(values), np.nan, np.searchsorted(list(scale.classes), values))
        words = {float(rank): _as_typed(word) for rank, word in enumerate(scale.classes.values())}
        defaults |= {"clim": (-0.5, len(words) - 0.5), "annotations": words, "interpolate_before_map": False}
        defaults["scalar_bar_args"] = defaults["scalar_bar_args"] | {"n_labels": 0, "position_y": 0.04}
    plotter.add_mesh(shown, scalars=scalars, **(defaults | keywords))
    for actor in plotter.scalar_bars.values():
        for text in (actor.GetTitleTextProperty(), actor.GetLabelTextProperty()):
            text.SetFontFamilyAsString("File")
            text.SetFontFile(_FONT)


def add_outlines(plotter: pv.Plotter, lines: pv.PolyData, width: float) -> None:
    """Add lines of about this width in the scene, once the camera is set. They are fainter than coasts and contours."""
    if not lines.n_lines:
        return
    camera = plotter.camera
    in_perspective = camera.distance * np.tan(np.radians(camera.view_angle / 2))
    pixels = (
        width
        * plotter.window_size[1]
        / 2
        / (camera.parallel_scale if camera.parallel_projection else in_perspective)
    )
    style: dict[str, Any] = {
        "line_width": float(np.clip(pixels, 1, _WIDEST_LINE)),
        "opacity": 0.6 * float(np.clip(pixels, 0.2, 1)),
    }
    _bring_forward(plotter.add_mesh(lines, color=_LINE_COLOUR, lighting=False, reset_camera=False, **style))


def _add_silhouette(plotter: pv.Plotter, mesh: pv.DataSet) -> None:
    """Show the shape by its contours, since there is no shading."""
    skin = mesh.extract_surface(algorithm=None).clean()
    _bring_forward(plotter.add_silhouette(skin, color=_LINE_COLOUR, line_width=1.5))
    _add_edges(plotter, skin)


def _add_edges(plotter: pv.Plotter, skin: pv.PolyData) -> None:
    if (border := skin.extract_feature_edges(_CREASE, non_manifold_edges=False, clear_data=True)).n_lines:
        _bring_forward(plotter.add_mesh(border, color=_LINE_COLOUR, lighting=False, reset_camera=False))


def _bring_forward(lines: pv.Actor) -> None:
    """Keep lines from sinking into the faces that they lie on."""
    lines.GetMapper().SetResolveCoincidentTopologyToPolygonOffset()
    lines.GetMapper().SetRelativeCoincidentTopologyLineOffsetParameters(0, -8)


def present(plotter: pv.Plotter, screenshot: FilePath | None, show: bool) -> pv.Plotter:
    """Write the picture or open the window."""
    if screenshot is not None:
        picture = np.ascontiguousarray(plotter.screenshot())
        if show:
            plotter.close()
        with replacing(screenshot) as temporary:
            imsave(temporary, picture, format=temporary.suffix[1:] or "png")
    elif show and (has_display() or plotter.notebook):
        plotter.show()
    elif show:
        warn("There is no display to open a window on. Pass screenshot='picture.png' to write a file.")
    return plotter


def _face_the_broad_side(plotter: pv.Plotter, mesh: pv.DataSet) -> None:
    """Look along the mesh's thinnest axis, a little from above and to one side."""
    thinnest = np.ptp(np.reshape(mesh.bounds, (3, 2)), axis=1).argmin()
    direction = np.array([[-1, 0.25, 0.25], [0.25, -1, 0.25], [0.25, -0.45, 1]])[thinnest]
    plotter.view_vector(direction, viewup=(0, 1, 0) if thinnest == 2 else (0, 0, 1))
    plotter.camera.zoom(1.15)


def _as_typed(text: str) -> str:
    """VTK would set what lies between dollar signs as mathematics, and split columns at a bar."""
    return text.replace("$", r"\$").replace("|", "∣")
