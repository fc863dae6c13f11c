"""Cells and polygons on the sphere or on a plane, and the areas that they share.

On the sphere x and y are degrees, and areas are those of the unit sphere.
"""

from uhwt.overlaps.cells import Cells
from uhwt.overlaps.shapes import Boxes, Polygons

__all__ = ["Boxes", "Cells", "Polygons"]
