"""The sites of a series: the places that its slices share, and the site that stands for each observation."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.fields.positions import Positions
from uhwt.fitting.slices import Slices
from uhwt.series.panel import SliceRows
from uhwt.series.sites import Sites, choose_sites

# For each row of an average slice, there are at most so many sites for places seen once, and so many in all.
_NEW_SITES_PER_ROW, _SITES_PER_ROW = 8, 64


def find_sites(positions: Positions, counts: xr.Variable, n_slices: int) -> tuple[Sites, np.ndarray]:
    """Return the sites, and their rows of an estimator's X. `counts` is the number of values at each position."""
    places, counts_there = _distinct_places(positions, counts)
    most = _count_sites(counts_there, n_slices) if positions.moving_sizes else len(places)
    sites, rows = choose_sites(positions.domain, places, counts_there, most)
    return sites, places[rows]


class RowsAtSites(Sequence[SliceRows]):
    """Each slice's rows with their nearest sites. They are made on demand, being ten times the size of the values."""

    def __init__(self, slices: Slices, domain: Domain, sites: Sites) -> None:
        search, shared = domain.search(sites.points), None
        self._slices, self._sites, self._indices = slices, [], list(slices.indices())
        for index in self._indices:
            places = slices.places(index).position
            if places is not shared:  # positions that do not move are looked up once
                is_known, site, shared = (
                    np.isfinite(places).all(axis=1),
                    np.zeros(len(places), np.int32),
                    places,
                )
                if is_known.any():
                    site[is_known] = search(sites.locate(domain, places[is_known]), 1)[1][:, 0]
            self._sites.append(site)

    def __len__(self) -> int:
        return len(self._sites)

    def __getitem__(self, t: Any) -> Any:
        site, (observed, X, y, weight) = self._sites[t], self._slices.observations(self._indices[t])
        return SliceRows(X, y, weight, site[observed])


def _distinct_places(positions: Positions, counts: xr.Variable) -> tuple[np.ndarray, np.ndarray]:
    """Return the places that ever have a value, in an order of their own, and how many each has."""
    sizes: dict[Hashable, int] = {**positions.moving_sizes, **positions.sizes}
    renamed = [dim if dim in sizes else next(iter(sizes)) for dim in counts.dims]
    flat = xr.Variable(renamed, counts.data).set_dims(sizes).values.ravel()
    table = np.column_stack([axis.set_dims(sizes).values.ravel()[flat > 0] for axis in positions.axes])
    # Rounded in space, so that a pole is one place, and so is a meridian under two names.
    table = positions.standardise(table)
    located = positions.domain.locate(table).position
    keys = (located / (np.abs(located).max() or 1)).round(9) + 0.0
    order = np.lexsort((*table.T, *keys.T))
    is_first = np.append(True, (np.diff(keys[order], axis=0) != 0).any(axis=1))
    return table[order[is_first]], np.bincount(np.cumsum(is_first) - 1, flat[flat > 0][order])


def _count_sites(counts: np.ndarray, n_slices: int) -> int:
    """Tracks have too many places for each to be a site. They share the nearest."""
    n_rows = counts.sum() / n_slices
    most = min(np.count_nonzero(counts > 1) + _NEW_SITES_PER_ROW * n_rows, _SITES_PER_ROW * n_rows)
    return int(np.ceil(most))
