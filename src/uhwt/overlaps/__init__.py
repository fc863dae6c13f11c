"""Cells and polygons on the sphere or on a plane, and the areas that they share.

On the sphere x and y are degrees, and areas are those of the unit sphere.
"""

from uhwt.overlaps.cells import CellSet
from uhwt.overlaps.shapes import BoxSet, PolygonSet

__all__ = ["BoxSet", "CellSet", "PolygonSet"]
