"""Equilateral faces that carry some observations: the wanted size is lowered wherever the error is too large.

The error of linear interpolation grows as the square of the size, so a face asks for √(tolerance / error) of its own.
"""

import copy
from collections.abc import Callable

import numpy as np

from uhwt.refinement.carrier import Carrier
from uhwt.refinement.observations import Observations
from uhwt.refinement.remesher import Remesher, TooManyFacesError
from uhwt.refinement.triangulations import shapes

# A face asks for at least the first share of its size, since a coarse one says little of the curvature, and for at most
# the second, since a smaller change would add no vertex.
_SHRINKING = 0.5, 0.8
_SHARE_ASKING = 0.15  # of the faces, in one round, if there is no tolerance
_FACES_PER_ASKING = 3  # about so many are added, at first
_NEARLY_FULL = 0.98  # of `max_faces`
_MOST_ROUNDS = 200
_SMALLEST = 1e-7  # of the mesh's size: observations nearer than this are not parted


def size_to_fit(
    remesher: Remesher,
    carry: Callable[[Remesher], tuple[Carrier, np.ndarray]],
    tolerance: float | None,
    most: int,
) -> Carrier:
    """Refine until the tolerance is met, or there are nearly `most` faces, or the faces that fail are the smallest."""
    least = 1.01 * max(remesher.least, _SMALLEST * np.ptp(remesher.base.vertices, axis=0).max())
    cost: float = _FACES_PER_ASKING
    for _ in range(_MOST_ROUNDS):
        carrier, prior = carry(remesher)
        faces, sides = remesher.base.faces, shapes(remesher.base)[0].mean(axis=1)
        wanted = np.minimum(remesher.wanted[faces].mean(axis=1), sides)
        can_shrink = (remesher.wanted[faces].max(axis=1) > least) & (sides > least)
        errors, shares = _fit(carrier, prior, tolerance, can_shrink)
        asking = np.argsort(-errors, kind="stable")[: np.count_nonzero(errors)]
        asking = asking if tolerance is not None else asking[: 1 + int(_SHARE_ASKING * len(faces))]
        before = remesher.mesh
        while len(faces) < _NEARLY_FULL * most and len(asking := asking[: int((most - len(faces)) / cost)]):
            remesher.mesh = copy.deepcopy(before)
            remesher.ask_for(asking, (shares * wanted)[asking, None])
            if remeshed_within(remesher, most):
                break
            cost = 2 * max(cost, (most - len(faces)) / len(asking))
        else:
            break
    return carrier


def remeshed_within(remesher: Remesher, most: int) -> bool:
    try:
        remesher.remesh()
    except TooManyFacesError:
        return False
    return len(remesher.base.faces) <= most


def carrier_of(
    remesher: Remesher, observations: Observations, base_face: np.ndarray, bounds: np.ndarray
) -> Carrier:
    """Find the observations on a copy of the mesh. If its base's edges are kept, each lies within its `base_face`."""
    mesh = copy.deepcopy(remesher.mesh)
    mesh = mesh._replace(values=np.zeros((len(mesh.points), len(bounds))))
    start = np.zeros(1 + max(base_face.max(), mesh.base.max()), np.int32)
    start[mesh.base] = np.arange(len(mesh.base))
    return Carrier(mesh, observations, start[base_face], bounds, is_located=False)


def _fit(
    carrier: Carrier, prior: np.ndarray, tolerance: float | None, can_shrink: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the values. Return the error that each face would be rid of, and the share of its size that it asks for."""
    carrier.mesh.values[:] = prior.clip(*carrier.limits.bounds.T)
    carrier.fit_values(1e-3, prior)
    carrier.aim_at(tolerance or 0.0)
    carrier.measure()
    if tolerance is None:
        is_wanted = can_shrink & (carrier.n_places > 1) & (carrier.excess > 0)
        return carrier.squares * is_wanted, np.full(carrier.n_faces, np.mean(_SHRINKING))
    fitted, excess = carrier.mesh.values.copy(), carrier.excess.copy()
    carrier.project(1.0)
    if (is_hopeless := ~can_shrink & (carrier.excess > 0)).any():
        # Projection swings to and fro where it cannot succeed, so there the least squares stand.
        carrier.mesh.values[:] = fitted
        carrier.aim_at(tolerance, excess * is_hopeless)
        carrier.project(1.0)
    allowed = tolerance / carrier.observations.unit
    shares = np.sqrt(allowed / (allowed + carrier.excess + np.finfo(float).tiny))
    return carrier.excess * can_shrink, shares.clip(*_SHRINKING)
