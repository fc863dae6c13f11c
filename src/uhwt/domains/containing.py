"""The triangle that holds a point, on the sphere or on a plane, by a bounding-volume hierarchy."""

import numpy as np

from uhwt.domains.base import Points
from uhwt.domains.samples import curve_keys
from uhwt.domains.snapping import box_hierarchy
from uhwt.kernels.domains.containing import find_containing
from uhwt.threads import chunks, run_each

ON_EDGE = 1e-6  # in barycentric coordinates, a point this near an edge is inside. Fixed by the model format.
# Bounding boxes are stored as float32, and are padded by this much for its rounding.
_SINGLE_PRECISION = 1e-6
_CHUNK_ROWS = 2**17
_FEW_FACES = 64  # among so few, a search costs less than sorting the points


def bounding_boxes(corners: np.ndarray) -> np.ndarray:
    """Return the hierarchy of faces that are sorted along a space-filling curve, so that runs of them are compact."""
    # The sphere bulges above a flat triangle by at most a third of its longest edge squared.
    margin = ((corners - np.roll(corners, 1, axis=1)) ** 2).sum(axis=2).max(axis=1, keepdims=True) / 3
    lower, upper = corners.min(axis=1) - margin, corners.max(axis=1) + margin
    return box_hierarchy(lower - _SINGLE_PRECISION, upper + _SINGLE_PRECISION, np.float32)


def along_curve(position: np.ndarray) -> np.ndarray:
    """Return the order of some rows of x, y and z along a space-filling curve."""
    keys = curve_keys(Points(np.ascontiguousarray(position), 3), np.ones(3), None)
    order = np.argsort(keys)
    if (
        is_repeat := np.diff(keys[order]) == 0
    ).any():  # Equal places must be neighbours, whatever the rows' order.
        tied = order[places := np.flatnonzero(np.append(is_repeat, False) | np.append(False, is_repeat))]
        order[places] = tied[np.lexsort((tied, *position[tied].T, keys[tied]))]
    return order


class Locator:
    """Finds points on a mesh: along rays from the origin if it is `curved`, and otherwise from above."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray, curved: bool) -> None:
        self._curved, self._centre = curved, vertices[faces[:, 0]].mean(axis=0)
        self._size = np.abs(vertices[faces] - self._centre)[..., :2].max() or 1.0
        self._vertices = self._as_rays(vertices)
        self._order = along_curve(self._vertices[faces].mean(axis=1))
        self._faces = faces[self._order].astype(np.int32)
        self._boxes = bounding_boxes(self._vertices[self._faces])

    def __call__(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's face, or -1 off the mesh, and the barycentric shares of its corners."""
        face, shares = np.empty(len(position), np.int32), np.empty((len(position), 3))

        def find(rows: slice) -> None:
            rays = self._as_rays(position[rows])
            # Neighbours along a curve share their way down the hierarchy.
            order = along_curve(np.nan_to_num(rays)) if len(self._faces) > _FEW_FACES else slice(None)
            found, own = find_containing(rays[order], self._vertices, self._faces, self._boxes, 0.0)
            face[rows][order] = np.where(np.minimum.reduce([*own.T]) < -ON_EDGE, -1, self._order[found])
            shares[rows][order] = own

        run_each(find, chunks(len(position), _CHUNK_ROWS), None)
        return face, shares

    def _as_rays(self, position: np.ndarray) -> np.ndarray:
        if self._curved:
            return position / np.linalg.norm(position, axis=1, keepdims=True).clip(np.finfo(float).tiny)
        return np.column_stack([(position - self._centre)[:, :2] / self._size, np.ones(len(position))])
