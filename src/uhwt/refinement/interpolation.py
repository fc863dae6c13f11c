"""Reading observations off at vertices that may lie far closer together than they do.

This is moving least squares: a plane through the nearest few, with Franke and Nielson's weights ((R − d) / (R d))²,
where R is the distance of the next. It is continuous, passes through the observations, and is held within their range.
"""

import numpy as np
from scipy.spatial import KDTree

from uhwt.threads import chunks, run_each

_N_NEIGHBOURS = 10  # on a grid, the corners of a cell and some of the ring round them
_NEAREST = 1e-3  # of R: an observation is never taken as nearer
_RIDGE = 1e-3  # of the neighbours' variance: across a line of them, the plane stays level
_CHUNK_ROWS = 2**13


class Interpolant:
    """Of a table that has a column for each slice, and NaN in its gaps."""

    def __init__(self, position: np.ndarray, values: np.ndarray) -> None:
        self._values, patterns = values, {}  # type: ignore[var-annotated]
        for column, is_known in enumerate(np.isfinite(values).T):
            patterns.setdefault(is_known.tobytes(), []).append(column)
        known = [
            (np.flatnonzero(np.isfinite(values[:, columns[0]])), columns) for columns in patterns.values()
        ]
        self._groups = [
            (KDTree(position[rows], balanced_tree=False), rows, columns)
            for rows, columns in known
            if len(rows)
        ]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.vstack(
            run_each(lambda rows: self._at(points[rows]), chunks(len(points), _CHUNK_ROWS), None)
        )

    def _at(self, points: np.ndarray) -> np.ndarray:
        found = np.zeros((len(points), self._values.shape[1]))
        for tree, rows, columns in self._groups:
            distances, near = tree.query(points, range(1, 1 + min(1 + _N_NEIGHBOURS, tree.n)))
            reach = distances[:, -1:] * (1 + _NEAREST) + np.finfo(float).tiny
            weights = ((1 - distances / reach) / (distances / reach + _NEAREST)) ** 2
            weights /= weights.sum(axis=1, keepdims=True)
            offsets = (tree.data[near] - points[:, None]) / reach[..., None]
            centre = np.einsum("nk,nki->ni", weights, offsets)
            offsets -= centre[:, None]
            spread = (weights[..., None] * offsets).mT @ offsets
            spread += (_RIDGE * np.trace(spread, axis1=1, axis2=2) + 1e-12)[:, None, None] * np.eye(3)
            shares = weights * (1 - (offsets @ np.linalg.solve(spread, centre[..., None]))[..., 0])
            own = self._values[rows[near][..., None], columns]
            found[:, columns] = np.einsum("nk,nkc->nc", shares, own).clip(own.min(axis=1), own.max(axis=1))
        return found
