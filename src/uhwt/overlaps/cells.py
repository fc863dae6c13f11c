"""The cells of a field, or some regions: their shapes, and how much of each counts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from uhwt.overlaps.pairs import meeting, paired_areas
from uhwt.overlaps.shapes import BoxSet, Shapes

_FOLDED = 0.01  # of a cell's area. Corners in single precision make true neighbours share far less.


@dataclass(frozen=True, eq=False)
class CellSet:
    """`size` cells, each made of the shapes that it is the `owner` of. By default, each is one shape."""

    outlines: Shapes | Callable[[], Shapes]  # made on demand if that is slow, since stated areas may do
    size: int
    owner: np.ndarray | None = None
    copies: np.ndarray | float = 1.0  # how often each cell is listed, as in a halo
    exact: np.ndarray | None = None  # the areas, if the shapes only approximate the cells
    # If the cells were inferred from a list of points, what lies between them is unobserved, and not outside the field.
    is_inferred: bool = False
    # From some bounds to the centres and the shapes of the cells there that such a list leaves out of its lattice.
    absent: Callable[[np.ndarray], tuple[np.ndarray, BoxSet]] | None = None

    @classmethod
    def of(cls, shapes: Shapes) -> Self:
        return cls(shapes, len(shapes))

    @cached_property
    def shapes(self) -> Shapes:
        return self.outlines() if callable(self.outlines) else self.outlines

    @cached_property
    def extents(self) -> np.ndarray:
        """The area of each cell's shapes."""
        areas = self.shapes.areas
        return areas if self.owner is None else np.bincount(self.owner, areas, self.size)

    def areas(self, stated: np.ndarray | None = None) -> np.ndarray:
        """Return what each cell counts for: its `stated` area or else its own, shared among its copies."""
        known = self.exact if stated is None else stated
        return (self.extents if known is None else known) / self.copies

    def overlaps(self, other: "CellSet", n_jobs: int | None = None) -> sparse.csr_array:
        """Return the area that each of these cells shares with each of the others."""
        rows, columns, areas = meeting(self.shapes, other.shapes, n_jobs)
        rows = rows if self.owner is None else self.owner[rows]
        columns = columns if other.owner is None else other.owner[columns]
        return sparse.csr_array((areas, (rows, columns)), (self.size, other.size))

    def shares_in(self, others: "CellSet", n_jobs: int | None = None) -> sparse.csr_array:
        """Return the share of each of these cells, along the columns, that lies in each of the others."""
        shares = others.overlaps(self, n_jobs)
        shares.data /= self.extents[shares.indices]
        return shares

    def only(self, cell: int) -> "CellSet":
        """Return one cell by itself."""
        rows = np.array([cell]) if self.owner is None else np.flatnonzero(self.owner == cell)
        return CellSet(self.shapes.take(rows), 1, np.zeros(len(rows), int))

    @property
    def bounds(self) -> np.ndarray:
        """The west, south, east and north of all the cells. On the sphere it is the narrowest such box."""
        west, south, east, north = self.shapes.bounds[self.shapes.areas > 0].T
        if not self.shapes.curved:
            return np.array([west.min(), south.min(), east.max(), north.max()])
        turns = 360 * np.floor((west - west.min()) / 360)
        order = np.argsort(west - turns)
        west, reach = (west - turns)[order], np.maximum.accumulate((east - turns)[order])
        gaps = west - np.maximum(np.append(-np.inf, reach[:-1]), reach[-1] - 360)
        start = west[widest := gaps.argmax()]
        return np.array([start, south.min(), start + 360 - max(gaps[widest], 0), north.max()])

    @cached_property
    def folded(self) -> np.ndarray:
        """Flag the cells whose sides cross, or that are turned over and lie on others.

        A polygon shares ∫ w² with itself, where w is its winding number. That is its area |∫ w| only if it is simple.
        """
        shapes = self.shapes
        if isinstance(shapes, BoxSet):
            return np.zeros(self.size, bool)
        owner = np.arange(self.size) if self.owner is None else self.owner
        rows, areas = np.arange(len(shapes)), shapes.areas
        flags = paired_areas(shapes, rows, shapes, rows, np.zeros(len(rows))) > (1 + _FOLDED) * areas
        signs = np.sign(shapes.signed_areas)
        if len(turned := np.flatnonzero(signs == (-1 if signs.sum() >= 0 else 1))):
            rows, others, shared = meeting(shapes.take(turned), shapes)
            copies = np.broadcast_to(self.copies, self.size)
            covered = np.bincount(rows, shared / copies[owner[others]], len(turned))
            flags[turned] |= covered > (1 + _FOLDED) * areas[turned]
        return np.bincount(owner, flags, self.size) > 0
