"""Telling the user what a mesh could not keep of its goal, and why."""

import numpy as np

from uhwt.messages import option, warn
from uhwt.refinement.goal import Goal
from uhwt.refinement.observations import Observations
from uhwt.refinement.sizes import Sizes
from uhwt.refinement.triangulations import BaseMesh, shapes

_KEPT = 0.9  # of `min_size`
_NEARLY_FULL = 0.9  # of the most faces: equilateral ones are added many at a time


def warn_of_error(
    goal: Goal, error: float, observations: Observations, n_faces: int, most: int, asked: int
) -> None:
    """The memory may allow only the `most` faces, of those that were `asked` for."""
    is_full = n_faces >= (_NEARLY_FULL * most if goal.has_sizes else most - 1)  # a cut adds two faces
    cause = f"{option('max_faces', most)} was reached"
    if most != goal.max_faces:
        limit = "the memory allows" if most < asked else f"it gets without {option('max_faces')}"
        cause = f"the mesh has {n_faces:,} faces, which is all that {limit}"
    if goal.tolerance is None:
        if is_full and goal.max_faces not in (None, most):
            warn(f"{option('max_faces', goal.max_faces)} was not reached: {cause}.")
        return
    if error <= goal.tolerance:
        return
    if not is_full:
        cause = "observations at nearly one place differ by more"
        if error <= 2 * observations.rounding * observations.unit:
            cause = "that is only rounding"
        elif observations.least_error > goal.tolerance:
            cause = f"values at one place differ by {2 * observations.least_error:.4g}"
        elif goal.min_size:
            cause = f"{option('min_size', goal.min_size)} allows no smaller faces"
    warn(
        f"{option('tolerance', goal.tolerance)} was not met, and the largest error is {error:.4g}: {cause}. "
        "The cell array 'error' shows where."
    )


def warn_of_shapes(goal: Goal, sizes: Sizes | None, mesh: BaseMesh) -> None:
    lengths, sines = shapes(mesh)
    if sizes and goal.min_size and (share := lengths.min() / sizes.shortest) < _KEPT:
        cause = (
            f"{option('max_size')} is too near it, and comes first"
            if sizes.is_narrow
            else "the border forces it"
        )
        warn(
            f"{option('min_size', goal.min_size)} was not kept, and the shortest edge is "
            f"{share * goal.min_size:.4g}: {cause}."
        )
    if (angle := np.degrees(np.arcsin(sines.min()))) < goal.min_angle:
        advice = "" if goal.min_size else f" {option('min_size')} smooths sharp corners away."
        warn(
            f"{option('min_angle', goal.min_angle)} was not kept at the border, and the least angle is "
            f"{angle:.3g}°.{advice}"
        )
