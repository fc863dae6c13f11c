"""What a user asks of a mesh."""

import math
from dataclasses import dataclass
from typing import Any

from uhwt.estimators import checks
from uhwt.messages import option

# `min_angle` is at most this many degrees, since bisecting the icosahedron along geodesics makes angles of little more.
_MOST_MIN_ANGLE = 28
_THINNEST = 1.0  # degrees; thinner faces gain nothing, and upset other programs


@dataclass(frozen=True)
class Goal:
    """The keywords of ``refine``. Lengths are in the user's unit, and `size` is as it was given."""

    tolerance: float | None
    max_faces: int | None
    min_angle: float
    min_size: float | None = None
    max_size: float | None = None
    grading: float | None = None
    size: Any = None

    def __post_init__(self) -> None:
        if self.tolerance is None and self.max_faces is None and not self.has_sizes:
            raise ValueError(
                f"Say when to stop: give {option('tolerance')}, the largest error in the field's units, "
                f"or {option('max_faces')}, or {option('max_size')}, or several."
            )
        checks.check_amount(_called("tolerance"), self.tolerance, also=[None])
        checks.check_count(_called("max_faces"), self.max_faces, 1, also=[None])
        checks.check_amount(_called("min_angle"), self.min_angle)
        if self.min_angle > _MOST_MIN_ANGLE:
            raise ValueError(
                f"{_called('min_angle')} can be at most {_MOST_MIN_ANGLE} degrees, not {self.min_angle!r}: "
                "bisection cannot keep larger angles."
            )
        for name in ("min_size", "max_size", "grading"):
            checks.check_amount(_called(name), getattr(self, name), [None], positive=name != "min_size")
        if self.max_size and (self.min_size or 0) > self.max_size:
            raise ValueError(
                f"{option('min_size', self.min_size)} is more than {option('max_size', self.max_size)}. Exchange them."
            )

    @property
    def sines(self) -> tuple[float, float]:
        """Those of the least angle θ, and of α = arcsin(2 sin θ) − θ, from which bisection cannot go under θ."""
        angle = math.radians(max(self.min_angle, _THINNEST)) * (1 + 1e-6)
        return math.sin(angle), math.sin(math.asin(2 * math.sin(angle)) - angle)

    @property
    def has_sizes(self) -> bool:
        """Whether the faces are to be equilateral."""
        return any(each is not None for each in (self.min_size, self.max_size, self.grading, self.size))


def _called(name: str) -> str:
    return option(name).removesuffix("=")


def require_numbers(kind: str, label: str) -> None:
    if kind != "number":
        raise ValueError(
            f"A mesh is linear on each face, which a {kind} is not. To take {label} as plain numbers all the same, "
            f"read or fit it with {option('kind', 'number')}."
        )
