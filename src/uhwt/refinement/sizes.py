"""The lengths that a user asks of a mesh's edges, in the unit of its points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from uhwt.domains.geography import EARTH_RADIUS_KM
from uhwt.estimators.checks import check_amount
from uhwt.refinement.goal import Goal

_USUAL_GRADING = 0.3  # ocean modellers commonly allow 0.15 to 0.35
_SPARE = 1e-6  # of `max_size`, so that it still holds after the rounding of whoever checks it


class SizeField(NamedTuple):
    """A user's lengths: at any points, or NaN; and those of the cells that they were given on."""

    at: Callable[[np.ndarray], np.ndarray]
    position: np.ndarray
    values: np.ndarray

    @classmethod
    def uniform(cls, size: Any, curved: bool) -> "SizeField | None":
        if size is None:
            return None
        check_amount("size", size, positive=True)
        return cls(lambda points: np.full(len(points), as_chord(size, curved)), np.empty((0, 3)), np.empty(0))


class Sizes(NamedTuple):
    """Lengths between the points of a mesh: on the sphere, chords."""

    shortest: float
    longest: float
    grading: float
    field: SizeField | None = None
    sine: float = 0.5  # of the least angle to aim for

    @classmethod
    def of(cls, goal: Goal, curved: bool, field: SizeField | None) -> "Sizes | None":
        if not goal.has_sizes:
            return None
        shortest, longest = (
            as_chord(each, curved) for each in (goal.min_size or 0.0, goal.max_size or np.inf)
        )
        return cls(float(shortest), float(longest * (1 - _SPARE)), goal.grading or _USUAL_GRADING, field)

    def coarsest(self, vertices: np.ndarray) -> float:
        """Return the most that any part of a mesh with these corners asks for."""
        if self.field is None:
            return self.longest
        return float(np.fmin(self.longest, np.append(self.field.at(vertices), self.field.values).max()))

    @property
    def is_narrow(self) -> bool:
        """Whether the halves of an edge that is too long are too short."""
        return self.longest < 2 * self.shortest


def as_chord(length: Any, curved: bool) -> Any:
    """Take km on the sphere, and otherwise the points' own unit."""
    return 2 * np.sin(np.minimum(length / EARTH_RADIUS_KM, np.pi) / 2) if curved else length
