"""The faces that cover an area, before the field has its say."""

from typing import NamedTuple

import numpy as np
import shapely

from uhwt.domains.sphere import Sphere
from uhwt.mesh_files.edges import border_of
from uhwt.messages import option
from uhwt.refinement import borders
from uhwt.refinement.areas import Area, Chart, chart_of
from uhwt.refinement.bases import on_sphere, within
from uhwt.refinement.goal import Goal
from uhwt.refinement.remesher import Remesher
from uhwt.refinement.sizes import Sizes
from uhwt.refinement.triangulations import BaseMesh

_STEEPEST = 1.2  # the grading of a base: faces grow from the border as fast as angles of about 30° allow
_BEST_SINE = 0.57  # of 35°, which is about the most that a base can keep
_SHARE_OF_BUDGET = 0.5  # of `max_faces`, that a border may take. The field gets the rest.
_FEWEST_FACES = 4  # that a border may always take
_FACES_PER_CORNER = 2  # at least, round a border
_COARSER = 1.4  # each try at a simpler border leaves out details that are so much larger
_WIDEST_MARGIN = 0.5  # radians: a region that needs more gets the whole sphere


class Cover(NamedTuple):
    """Faces within an area. `is_coarsened` if a coast was smoothed only for the sake of `max_faces`."""

    base: BaseMesh
    area: Area | None = None
    chart: Chart | None = None
    is_coarsened: bool = False

    def open_boundary(self, vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
        """Mark the ends of the edges of a mesh's border that follow the edge of the data."""
        is_open = np.zeros(len(vertices), np.uint8)
        if self.area is not None and self.chart is not None and self.area.is_open.any():
            edges = border_of(faces)
            middles = vertices[edges].mean(axis=1)
            middles /= np.linalg.norm(middles, axis=1, keepdims=True) if self.chart.curved else 1
            is_open[edges[self.area.is_open[self.area.nearest(middles, self.chart)[0]]]] = 1
        return is_open


def cover(area: Area | None, curved: bool, sizes: Sizes | None, goal: Goal) -> Cover:
    """Triangulate an area, or the sphere. The faces are well shaped, unless `sizes` say that remeshing follows."""
    if area is None or (chart := chart_of(area, curved)) is None:
        base = on_sphere(Sphere())
        return Cover(base._replace(n_fixed=0) if sizes else base)
    if (shape := chart.polygon_of(area)).is_empty:
        raise ValueError(f"{option('mask')} leaves nothing of the field's region. Check its coordinates.")
    if sizes is None:
        return _within_budget(area, chart, shape, goal)
    if not sizes.shortest:
        return Cover(within(borders.exact(shape, chart, area.slack), chart), area, chart)
    if not (border := borders.smoothed(shape, chart, sizes.shortest, sizes.longest)):
        unit = "km" if curved else "in the unit of the axes"
        raise ValueError(
            f"No part of the region is as wide as {option('min_size')}, which is {unit}. Lower it."
        )
    return Cover(within(border, chart), area, chart)


def _within_budget(area: Area, chart: Chart, shape: shapely.Geometry, goal: Goal) -> Cover:
    """Simplify the border until its faces fit: the edge of the data outward, and a coast by smoothing."""
    max_faces, coarsest = goal.max_faces, Sizes(0.0, np.inf, _STEEPEST, sine=min(goal.sines[1], _BEST_SINE))
    budget, has_coast = max(_SHARE_OF_BUDGET * (max_faces or np.inf), _FEWEST_FACES), not area.is_open.all()
    border, detail, base = borders.exact(shape, chart, area.slack), 0.0, None
    while border:
        if _FACES_PER_CORNER * sum(len(ring) - 2 for polygon in border for ring in polygon) <= budget:
            (remesher := Remesher(within(border, chart), coarsest, np.iinfo(np.int32).max)).remesh()
            if len((base := remesher.base).faces) <= budget:
                break
        detail = max(_COARSER * detail, 4 * area.slack, np.sqrt(shape.area) / budget / 10)
        if chart.curved and detail > _WIDEST_MARGIN:
            return Cover(on_sphere(Sphere())) if not has_coast else _too_few(max_faces)
        border = (borders.smoothed if has_coast else borders.padded)(shape, chart, detail)
    if base is None or len(base.faces) > max(budget, max_faces or 0):
        return _too_few(max_faces)
    return Cover(base, area, chart, has_coast and detail > 0)


def _too_few(max_faces: int | None) -> Cover:
    raise ValueError(f"{option('max_faces', max_faces)} is too few to follow the mask. Allow more.")
