"""A field on a mesh.

A field is filled from a fifth of a mesh's vertices, with an interval, and one tree's partition is shown beside it.
INPUT is a mesh file with a point array. Without one, a torus is used. The picture is drawn with --picture.
"""

import argparse
from pathlib import Path

import numpy as np
import pyvista as pv

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path, default=Path(__file__).parents[1] / "meshes/torus.vtp")
parser.add_argument("--var", default="signal")
parser.add_argument("--out", type=Path, default=Path())
parser.add_argument("--picture", action="store_true", help="also draw mesh.png, which needs OpenGL")
parser.add_argument("--view", nargs=3, type=float, default=(1, -0.6, 1.5), help="where the camera stands")
args = parser.parse_args()

mesh = pv.read(args.input)
truth = np.array(mesh[args.var])
is_gap = np.random.default_rng(0).random(mesh.n_points) > 0.2
mesh["field"] = np.where(is_gap, np.nan, truth)

filled = mesh.uhwt.fill("field", interval=0.9)
leaves = mesh.uhwt.partition("field", max_depth=8)

error = np.sqrt(np.mean((filled["field"] - truth)[is_gap] ** 2))
covered = np.mean(((filled["field_lower"] <= truth) & (truth <= filled["field_upper"]))[is_gap])
print(f"In {is_gap.sum():,} gaps the RMSE is {error:.3g}, and the 90% interval covers {covered:.1%}.")
args.out.mkdir(parents=True, exist_ok=True)
filled.save(args.out / "filled.vtp")

if args.picture:
    plotter = pv.Plotter(shape=(1, 4), off_screen=True, window_size=[1280, 320], border=False)
    scale = {"clim": np.percentile(truth, [1, 99]), "show_scalar_bar": False, "ambient": 0.25}
    width = filled["field_upper"] - filled["field_lower"]
    panels = {
        "Observed": (
            mesh.extract_points(~is_gap, include_cells=False),
            {"scalars": "field", "point_size": 7, "render_points_as_spheres": True},
        ),
        "Filled": (filled, {"scalars": "field"}),
        "Interval width": (
            filled.copy(),
            {"scalars": width, "cmap": "magma", "clim": (0, np.percentile(width, 98))},
        ),
        "One tree": (leaves, {"scalars": "value"}),
    }
    plotter.add_mesh(mesh.copy(), color="lightgrey", ambient=0.25)
    for column, (title, (shown, style)) in enumerate(panels.items()):
        plotter.subplot(0, column)
        plotter.add_mesh(shown, **scale | style)
        plotter.add_text(title, position="upper_edge", font_size=11)
        plotter.view_vector(args.view, viewup=(0, 0, 1))
        plotter.camera.zoom(1.2)
    plotter.screenshot(args.out / "mesh.png")
