"""The measures of simplices, and barycentric coordinates."""

from collections.abc import Sequence

import numpy as np


def measures(edges: Sequence[np.ndarray]) -> np.ndarray:
    """Return the lengths, areas or volumes of simplices, given the one to three edges that leave a corner of each."""
    if len(edges) == 1:
        return np.linalg.norm(edges[0], axis=-1)
    normals = np.cross(edges[0], edges[1])
    return (
        np.linalg.norm(normals, axis=-1) / 2
        if len(edges) == 2
        else np.abs((normals * edges[2]).sum(axis=-1)) / 6
    )


def barycentric(corners: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return each corner's share in a position on its simplex."""
    arms = corners - position[:, None]
    parts = measures([np.roll(arms, shift, axis=1) for shift in range(1, corners.shape[1])])
    return parts / parts.sum(axis=1, keepdims=True)
