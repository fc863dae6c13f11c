"""How far from a mesh a point may lie."""

from numbers import Real
from typing import Any

import numpy as np

# By default a point may lie this share of the bounding box's diagonal from the mesh. Sensors may stand off it, but a
# point farther out is probably in other units.
_REACH = 0.1


def checked_reach(max_distance: Any, vertices: np.ndarray) -> float:
    """Return the user's limit, or else the default for a mesh with these vertices."""
    if max_distance is not None and not (isinstance(max_distance, Real) and float(max_distance) > 0):
        raise ValueError(f"max_distance must be a number above 0, or None, not {max_distance!r}.")
    return float(max_distance or _REACH * np.linalg.norm(np.ptp(vertices, axis=0)))


def require_near(X: np.ndarray, distances: np.ndarray, limit: float, noun: str, vertices: np.ndarray) -> None:
    """Raise ValueError at the first row of X that is farther than the limit."""
    if (is_far := distances > limit).any():
        row = is_far.argmax()
        raise ValueError(
            f"The point {X[row, :3]} is {distances[row]:.3g} from the {noun}, which is too far: the limit is "
            f"{limit:.3g}. The {noun} spans {vertices.min(axis=0)} to {vertices.max(axis=0)}. "
            "Give points in its units and frame, or pass a larger max_distance."
        )
