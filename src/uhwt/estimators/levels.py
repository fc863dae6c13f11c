"""A mean for each piece of a surface, so that how far the pieces' values lie apart changes nothing within any."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.io.models.records import Record

# A held-out row has helped to make its piece's mean, which matters little among so many. Most rows must lie in such.
_FEWEST_ROWS, _LEAST_SHARE = 10, 0.9


@dataclass(frozen=True)
class PieceLevels(Record):
    """The pieces that have data, in rising order, and their means. The others get the `overall` mean."""

    pieces: np.ndarray
    means: np.ndarray
    overall: float

    @classmethod
    def of(cls, sample: Sample) -> Self | None:
        """Return None if there is one piece, or if the pieces are too small."""
        if (piece := sample.domain.piece_of(sample.points)).min() == piece.max():
            return None
        pieces, number, counts = np.unique(piece, return_inverse=True, return_counts=True)
        if counts[counts >= _FEWEST_ROWS].sum() < _LEAST_SHARE * len(sample):
            return None
        return cls(pieces.astype(np.int64), np.bincount(number, sample.y) / counts, float(sample.y.mean()))

    def at(self, domain: Domain, points: Points) -> np.ndarray:
        piece = domain.piece_of(points)
        found = np.searchsorted(self.pieces[:-1], piece)
        return np.where(self.pieces[found] == piece, self.means[found], self.overall)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (count,) = self.expect("pieces", (None,), dtype=np.int64)
        self.expect("means", (max(count, 1),))
        self.expect("overall")
