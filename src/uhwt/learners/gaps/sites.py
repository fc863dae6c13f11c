"""The observations that the process is conditioned on."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.io.models.records import TINY, Record
from uhwt.kernels.kriging.patches import VALUE, WEIGHT
from uhwt.learners.pooling import pool_points

# If pooling leaves more sites than this share of the places, the field stands out from its noise and may have none. The
# process then keeps a site for every place.
_DETAILED_SHARE = 0.2
# More places than this, which is a global grid of 0.25°, are always pooled.
_MOST_PLACES = 2**20
# The variance within sites is estimated only from this many degrees of freedom or more, which give it to within half.
FEWEST_REPEATS = 10


@dataclass(frozen=True)
class ProcessSites(Record):
    """A row for each place, or for each small cell of a large and noisy sample, located as a sample's points are."""

    columns: np.ndarray
    n_axes: int
    faces: np.ndarray | None
    y: np.ndarray
    weight: np.ndarray  # relative to the mean weight of a row
    scatter: float  # the sd of a row of mean weight about its site's mean; 0 if there are too few repeats

    @classmethod
    def of(cls, sample: Sample, site: np.ndarray) -> tuple[Self, np.ndarray]:
        """Return the sites and the number of each row's site. `site` has those numbers for local kriging's sites."""
        places = sample.place_starts()
        if np.count_nonzero(places) <= min(site[-1] / _DETAILED_SHARE, _MOST_PLACES):
            site = np.cumsum(places, dtype=np.int32) - np.int32(1)
        table, points = pool_points(sample.points, sample.y, sample.weight, site)
        y, weight = table[:, VALUE].copy(), table[:, WEIGHT] / sample.weight.mean()
        scatter, n_repeats = 0.0, len(sample) - len(y)
        if n_repeats >= FEWEST_REPEATS:
            squares = np.einsum("n,n->", sample.weight, (sample.y - y[site]) ** 2)
            scatter = float(np.sqrt(squares / sample.weight.mean() / n_repeats))
        return cls(points.columns, points.n_axes, points.face, y, weight, scatter), site

    def __len__(self) -> int:
        return len(self.y)

    @property
    def points(self) -> Points:
        return Points(self.columns, self.n_axes, self.faces)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        count, _ = self.expect("columns", (None, n_columns), finite=False)
        if not np.isfinite(self.columns[:, :n_axes]).all():
            raise ValueError("columns has a position that is not finite.")
        self.expect("n_axes", (), n_axes, n_axes, np.int64)
        self.expect("y", (max(count, 1),))
        self.expect("weight", (count,), least=TINY)
        self.expect("scatter", least=0)
        domain.check_faces(self.faces, count)
