"""Laying overlapping patches over the sites."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uhwt.domains.base import Domain, Points, Search
from uhwt.io.models.records import Record
from uhwt.kernels.kriging.patches import SPREAD, VALUE, WEIGHT, Patches
from uhwt.learners.pooling import pool_points
from uhwt.threads import chunks, run_each


class _Size(NamedTuple):
    sites_per_patch: int
    n_near: int
    n_far: int
    n_core: int


# A sample with many sites gets fewer and smaller patches, which take a third of the time for a few per cent more error.
_FINE = _Size(sites_per_patch=6, n_near=48, n_far=16, n_core=24)
_QUICK, _MANY_SITES = _Size(sites_per_patch=9, n_near=38, n_far=10, n_core=24), 12_000
# A spot (see `Domain.cover`) is in a gap if its distance to the nearest site exceeds this share of that to the sixth.
_GAP_RATIO = 0.6
# Patch centres in a gap are spaced at this multiple of their distance from the data.
_GAP_STEP = 0.7
# A gap patch's clusters must extend to this multiple of its distance from the data, so that they span the gap.
_GAP_REACH = 2.5
# At most this many spots are tested. A gap that they all miss is narrow enough for the neighbouring patches to fill.
_MOST_SPOTS = 20_000
# Each tier of clusters has a third as many points as the one before, so this limit is never reached in practice.
_MOST_TIERS = 16
# A model file that claims more members for a patch is damaged.
_MAX_MEMBERS = 512
# The next three are saved with a model; `Patches` says what they are.
# This prior on a patch's mean is vague enough to act as ordinary kriging, and keeps the system positive definite.
_LEVEL_VARIANCE = 3.0
# With no slack, a rough field would be forced through each cluster's mean at its centroid.
_CENTROID_SLACK = 0.15**2
# This prior is weak beside a core of 24 sites, but it keeps the variance of a constant patch above 0.
_PRIOR_COUNT = 4.0


@dataclass(frozen=True)
class PatchLayout(Record):
    """The fields of `Patches`, and the face of each centre on a domain that has faces."""

    sites: np.ndarray
    clusters: np.ndarray
    cluster_of: np.ndarray
    centres: np.ndarray
    axes: np.ndarray
    near: np.ndarray
    far: np.ndarray
    n_far: int
    n_core: int
    level_variance: float
    centroid_slack: float
    prior_count: float
    faces: np.ndarray | None

    @property
    def patches(self) -> Patches:
        return Patches(*(getattr(self, name) for name in Patches._fields))

    @property
    def n_axes(self) -> int:
        return self.axes.shape[1]

    def spacing(self) -> float:
        """Give the typical distance between neighbouring sites."""
        near, centres = self.near[~self.is_in_gap()], self.centres[~self.is_in_gap()]
        fourth = near[np.arange(len(near)), np.minimum((near >= 0).sum(axis=1) - 1, 3)]
        offsets = (self.sites[fourth, :VALUE] - centres)[:, : self.n_axes]
        return float(np.median(np.linalg.norm(offsets, axis=1))) or 1.0

    def is_in_gap(self) -> np.ndarray:
        """Flag the patches that are not centred on a cluster of sites."""
        return np.arange(len(self.centres)) > self.cluster_of.max()

    def search(self, domain: Domain) -> Search:
        """Prepare to find the nearest centres."""
        return domain.search(Points(self.centres, self.n_axes, self.faces))

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        n_sites, _ = self.expect("sites", (None, n_columns + 3))
        n_clusters, _ = self.expect("clusters", (None, n_columns + 3))
        n_patches, _ = self.expect("centres", (None, n_columns))
        self.expect("cluster_of", (n_sites,), dtype=np.int32)
        self.expect("axes", (n_patches, n_axes, n_axes))
        self.expect("far", (n_patches, None), -1, n_clusters - 1, np.int32)
        _, n_near = self.expect("near", (n_patches, None), -1, n_sites - 1, np.int32)
        is_site = self.near >= 0
        if not self.near.size or not is_site[:, 0].all() or (is_site[:, 1:] > is_site[:, :-1]).any():
            raise ValueError("near has a patch with no sites, or with a gap among them.")
        if n_near > _MAX_MEMBERS:
            raise ValueError("near has too many sites in a patch.")
        for name in ("n_far", "n_core"):
            self.expect(name, (), 0, _MAX_MEMBERS, np.int64)
        for name in ("level_variance", "centroid_slack", "prior_count"):
            self.expect(name, least=0)
        domain.check_faces(self.faces, n_patches)


class _Tier(NamedTuple):
    """One level of the hierarchy of clusters: the sites, or the means of groups from the tier below."""

    table: np.ndarray
    points: Points
    search: Search


def lay_out(
    domain: Domain,
    table: np.ndarray,
    sites: Points,
    n_jobs: int | None,
    served: tuple[Points, int] | None = None,
) -> PatchLayout:
    """Centre a patch on every few sites and some in the gaps, and find their members.

    If `served` has some points and a count, only so many patches nearest to each are kept. They can only predict there.
    """
    size = _QUICK if len(sites) > _MANY_SITES else _FINE
    groups = domain.group(sites, size.sites_per_patch).astype(np.int32)
    _, centres = pool_points(sites, np.zeros(len(sites)), np.ones(len(sites)), groups)
    tier = _Tier(table, sites, domain.search(sites))
    gaps, to_data = _gap_centres(domain, tier)
    centres, to_data = _joined([centres, gaps]), np.append(np.zeros(len(centres)), to_data)
    if served:
        kept = np.unique(domain.search(centres)(*served)[1])
        centres, to_data = centres[kept], to_data[kept]
    _, near = _nearest(tier, centres, size.n_near, n_jobs)
    # The nearest clusters consist of the patch's own sites and will be skipped, so find that many more.
    count = size.n_far + size.n_near // size.sites_per_patch
    clusters, far = _find_clusters(domain, _pooled(domain, tier, groups), centres, to_data, count, n_jobs)
    axes = np.array(domain.local_axes(centres), order="C")
    constants = size.n_far, size.n_core, _LEVEL_VARIANCE, _CENTROID_SLACK, _PRIOR_COUNT
    return PatchLayout(table, clusters, groups, centres.columns, axes, near, far, *constants, centres.face)


def _pooled(domain: Domain, tier: _Tier, groups: np.ndarray) -> _Tier:
    y, weight, spread = tier.table[:, [VALUE, WEIGHT, SPREAD]].T.copy()
    table, means = pool_points(tier.points, y, weight, groups, spread)
    return _Tier(table, means, domain.search(means))


def _find_clusters(
    domain: Domain, tier: _Tier, centres: Points, to_data: np.ndarray, count: int, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the table of all clusters, and each patch's rows of it.

    `to_data` is each centre's distance from the data. A patch far from the data takes its clusters from ever coarser
    tiers, until they span its gap.
    """
    far, waiting = np.empty((len(centres), count), np.int32), np.arange(len(centres))
    tables: list[np.ndarray] = []
    while True:
        radius, found = _nearest(tier, centres[waiting], count, n_jobs)
        far[waiting] = np.where(found < 0, -1, found + sum(map(len, tables)))
        tables.append(tier.table)
        waiting = waiting[radius < _GAP_REACH * to_data[waiting]]
        if not len(waiting) or len(tables) == _MOST_TIERS:
            return np.vstack(tables), far
        tier = _pooled(domain, tier, domain.group(tier.points, 3).astype(np.int32))


def _gap_centres(domain: Domain, sites: _Tier) -> tuple[Points, np.ndarray]:
    """Return centres for the gaps, sparser the farther they lie from the data, and their distances from it."""
    spots, step = domain.cover(sites.points, int(np.clip(len(sites.points), 500, _MOST_SPOTS)))
    if not len(spots) or step == 0:
        return sites.points[:0], np.empty(0)
    to_data, found = (each[:, 0] for each in sites.search(spots, 1))
    # Every prefix of the spots is evenly spread, so keeping the early ones thins them evenly.
    density = (step / np.maximum(_GAP_STEP * to_data, step)) ** domain.count_dimensions(spots.n_axes)
    kept = np.flatnonzero((to_data > step / 2) & (np.arange(len(spots)) / len(spots) < density))
    # Amid data the sixth site is much farther than the first. In a gap they are all about as far.
    kept = kept[to_data[kept] > _GAP_RATIO * sites.search(spots[kept], 6)[0][:, -1]]
    columns = np.hstack([spots.position[kept], sites.points.covariates[found[kept]]])
    return Points(columns, spots.n_axes, spots[kept].face), to_data[kept]


def _joined(parts: list[Points]) -> Points:
    faces = None if parts[0].face is None else np.concatenate([part.face for part in parts])
    return Points(np.vstack([part.columns for part in parts]), parts[0].n_axes, faces)


def _nearest(tier: _Tier, centres: Points, count: int, n_jobs: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Find each centre's `count` nearest rows of a tier. Return the distance to the last, and rows padded with -1."""
    radius, rows = np.empty(len(centres)), np.empty((len(centres), count), np.int32)

    def find(chunk: slice) -> None:
        distances, found = tier.search(centres[chunk], count)
        radius[chunk], rows[chunk] = distances[:, -1], np.where(distances < np.inf, found, -1)

    run_each(find, chunks(len(centres), 1024), n_jobs)
    return radius, rows
