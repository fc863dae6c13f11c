"""Laying overlapping patches over the sites."""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain, Points, Search
from uhwt.kernels.patches import SPREAD, VALUE, WEIGHT, Patches
from uhwt.kernels.threads import chunks, run_each
from uhwt.smoothing.sites import pool_points
from uhwt.trees.records import Record, expect

SITES_PER_PATCH = 6
SITES_PER_CLUSTER = 5
N_NEAR, N_FAR, N_CORE = 48, 16, 24
_MAX_MEMBERS = 512


@dataclass(frozen=True)
class Layout(Record):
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
    faces: np.ndarray | None

    @property
    def patches(self) -> Patches:
        return Patches(*(getattr(self, name) for name in Patches._fields))

    @property
    def n_axes(self) -> int:
        return self.axes.shape[1]

    def spacing(self) -> float:
        """Give the typical distance between neighbouring sites."""
        rank = np.minimum((self.near >= 0).sum(axis=1) - 1, 3)
        offsets = (
            self.sites[self.near[np.arange(len(rank)), rank], : self.n_axes] - self.centres[:, : self.n_axes]
        )
        return float(np.median(np.linalg.norm(offsets, axis=1))) or 1.0

    def search(self, domain: Domain) -> Search:
        """Prepare to find the nearest centres."""
        return domain.search(Points(self.centres, self.n_axes, self.faces))

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        n_sites, _ = expect("sites", self.sites, np.float64, (None, n_columns + 3), finite=True)
        n_clusters, _ = expect("clusters", self.clusters, np.float64, (None, n_columns + 3), finite=True)
        n_patches, _ = expect("centres", self.centres, np.float64, (None, n_columns), finite=True)
        expect("cluster_of", self.cluster_of, np.int32, (n_sites,))
        expect("axes", self.axes, np.float64, (n_patches, n_axes, n_axes), finite=True)
        expect("far", self.far, np.int32, (n_patches, None), -1, n_clusters - 1)
        _, n_near = expect("near", self.near, np.int32, (n_patches, None), -1, n_sites - 1)
        is_site = self.near >= 0
        if not self.near.size or not is_site[:, 0].all() or (is_site[:, 1:] > is_site[:, :-1]).any():
            raise ValueError("near has a patch with no sites, or with a gap among them.")
        if not all(
            type(count) is int and 0 <= count <= _MAX_MEMBERS for count in (n_near, self.n_far, self.n_core)
        ):
            raise ValueError("near, n_far or n_core is out of range.")
        domain.check_faces(self.faces, n_patches)


def lay_out(domain: Domain, table: np.ndarray, sites: Points, n_jobs: int | None) -> Layout:
    """Centre a patch on every few sites, and find its members."""
    y, weight = table[:, VALUE].copy(), table[:, WEIGHT].copy()
    groups, cluster_of = run_each(
        lambda size: domain.group(sites, size).astype(np.int32), [SITES_PER_PATCH, SITES_PER_CLUSTER], n_jobs
    )
    _, centres = pool_points(sites, y, np.ones(len(y)), groups)
    cluster_table, clusters = pool_points(sites, y, weight, cluster_of, table[:, SPREAD])
    near = _nearest(domain.search(sites), centres, min(N_NEAR, len(sites)), n_jobs)
    # The near sites use up the nearest clusters.
    far = _nearest(
        domain.search(clusters), centres, min(N_FAR + N_NEAR // SITES_PER_CLUSTER, len(clusters)), n_jobs
    )
    axes = np.array(domain.local_axes(centres), order="C")
    return Layout(
        table, cluster_table, cluster_of, centres.columns, axes, near, far, N_FAR, N_CORE, centres.face
    )


def _nearest(search: Search, centres: Points, count: int, n_jobs: int | None) -> np.ndarray:
    def find(rows: slice) -> np.ndarray:
        distances, found = search(centres[rows], count)
        return np.where(distances < np.inf, found, -1).astype(np.int32)

    return np.concatenate(run_each(find, chunks(len(centres), 1024), n_jobs))
