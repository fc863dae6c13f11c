"""The sites of a series, in the coarse-to-fine order of Vecchia's approximation."""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import curve_keys, locate
from uhwt.io.models.records import TINY, Record
from uhwt.process.ordering import coarse_to_fine

# A site with so many times its neighbour's values comes first: its mean is better known.
_BETTER_OBSERVED = 1.2
_FIRST_LEVEL = 8  # its number of sites; fewer would be too few to learn anything for
# Each level is cut into so many bands, and a band runs along a space-filling curve, so that memory is read in order.
# With fewer, sites would be extrapolated from the ones just before them, in long chains.
_BANDS = 8
# Single precision moves a position by less than this share of the sites' spacing. Fixed by the model format.
_SAME_PLACE = 1e-3


@dataclass(frozen=True)
class Sites(Record):
    """Places with a value at some time. Each level has as many as all the earlier ones."""

    position: np.ndarray  # unfolded, in units of `axis_scales`
    faces: np.ndarray | None
    axis_scales: np.ndarray
    level: np.ndarray
    spacing: float

    def __len__(self) -> int:
        return len(self.position)

    @property
    def points(self) -> Points:
        return Points(self.position, self.position.shape[1], self.faces)

    @property
    def tolerance(self) -> float:
        """How near a point must be to count as the site itself."""
        return _SAME_PLACE * self.spacing

    def locate(self, domain: Domain, X: np.ndarray, n_jobs: int | None = 1) -> Points:
        """Bring positions into the sites' coordinates."""
        return _scaled(domain, locate(domain, np.ascontiguousarray(X), n_jobs), self.axis_scales)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        count, _ = self.expect("position", (None, n_axes + domain.n_unfolding_axes))
        self.expect("axis_scales", (n_axes,), least=TINY)
        self.expect("level", (max(count, 1),), 0, 64, np.int64)
        self.expect("spacing", least=TINY)
        domain.check_faces(self.faces, count)


def choose_sites(domain: Domain, X: np.ndarray, counts: np.ndarray, most: int) -> tuple[Sites, np.ndarray]:
    """Order distinct positions, which have `counts` values each, and keep the first `most`. Return their rows too."""
    points = locate(domain, X, 1)
    scales = domain.axis_scales(points)
    priority = np.round(np.log(counts / counts.max()) / np.log(_BETTER_OBSERVED))
    order = coarse_to_fine(points.position / scales, priority)[:most]
    level = np.frexp(np.arange(len(order)) // _FIRST_LEVEL)[1].astype(np.int64)
    band = np.floor(_BANDS * np.log2(np.maximum(np.arange(len(order)), 0.5)))
    order = order[np.lexsort((domain.sort_keys(points, curve_keys(points, scales, 1))[order], band))]
    chosen = _scaled(domain, points[order], scales)
    distances = domain.search(chosen)(chosen[:: 1 + len(chosen) // 500], 2)[0]
    distances = distances[(distances > 0) & (distances < np.inf)]
    spacing = float(np.median(distances)) if len(distances) else 1e-6
    return Sites(chosen.columns, chosen.face, scales, level, spacing), order


def _scaled(domain: Domain, points: Points, scales: np.ndarray) -> Points:
    position = domain.unfold(points).position
    units = np.append(scales, np.full(position.shape[1] - len(scales), scales.max()))
    return Points(position / units, position.shape[1], points.face)
