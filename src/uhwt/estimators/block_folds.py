"""Cross-validation that holds out whole blocks of the globe, or of a plane."""

import heapq
from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_array

from uhwt.domains.geography import EARTH_RADIUS_KM, lon_lat
from uhwt.domains.sphere import Sphere
from uhwt.estimators.checks import check_choice, random_generator
from uhwt.messages import option
from uhwt.names import Portable

_SMALLEST_BLOCK_KM = 0.01  # smaller blocks would need millions of bands
_NUDGE = 1e-9  # a point on a block's edge falls on the same side in every longitude convention


class SphericalBlockKFold(Portable, BaseCrossValidator):
    """K-fold cross-validation on roughly square blocks of equal area.

    Nearby points are alike, so holding out single points understates the error in a wide gap. Here each
    block lies wholly in one fold. Blocks are dealt out at random, each to the fold with the fewest points.

    Parameters
    ----------
    n_splits : int
        The number of folds, at least 2.
    block_km : float
        The width of a block on the Earth.
    random_state : int or numpy generator, optional
        Seeds the dealing.
    coords : {"lonlat", "xyz"}
        The leading columns of ``X``, as in `Sphere`.

    Examples
    --------
    >>> X = [[5, 5], [5.1, 5.1], [95, 50], [95.1, 50.1]]
    >>> folds = SphericalBlockKFold(n_splits=2, block_km=2500, random_state=0)
    >>> sorted(test.tolist() for _, test in folds.split(X))
    [[0, 1], [2, 3]]
    """

    def __init__(
        self, n_splits: int = 5, block_km: float = 1000, random_state: Any = None, *, coords: str = "lonlat"
    ) -> None:
        check_choice("coords", coords, ("lonlat", "xyz"))
        if not isinstance(n_splits, Integral) or n_splits < 2:
            raise ValueError(f"n_splits must be a whole number, 2 or more, not {n_splits!r}.")
        if not isinstance(block_km, Real) or not _SMALLEST_BLOCK_KM <= block_km < np.inf:
            raise ValueError(
                f"block_km must be a width of {_SMALLEST_BLOCK_KM} km or more, not {block_km!r}."
            )
        self.n_splits: int = n_splits
        self.block_km: float = block_km
        self.random_state: Any = random_state
        self.coords: str = coords

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds. `X`, `y` and `groups` are scikit-learn's, and are not used.

        Examples
        --------
        >>> SphericalBlockKFold(n_splits=3).get_n_splits()
        3
        """
        return self.n_splits

    def blocks(self, X: ArrayLike) -> np.ndarray:
        """Return the number of each point's block.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions, as `coords` says, and any further columns.

        Returns
        -------
        ndarray of shape (n,)

        Examples
        --------
        >>> first, near, far = SphericalBlockKFold(block_km=2500).blocks([[5, 5], [5.1, 5.1], [95, 50]])
        >>> bool(first == near), bool(first == far)
        (True, False)
        """
        lon, lat = _checked_degrees(X) if self.coords == "lonlat" else _directions(X)
        per_band = _blocks_per_band(self.block_km)
        before = np.concatenate([[0], np.cumsum(per_band)])
        # Area is uniform in sin(lat), so bands as tall as their share of the blocks make all areas equal.
        share_below = (1 + np.sin(np.radians(lat))) / 2
        band = np.searchsorted(before[1:-1], share_below * before[-1] + _NUDGE, side="right")
        turn = np.where(np.abs(lat) == 90, 0, lon % 360 / 360)
        return before[band] + np.floor(turn * per_band[band] + _NUDGE).astype(np.int64) % per_band[band]

    def _iter_test_indices(self, X: Any = None, y: Any = None, groups: Any = None) -> Iterator[np.ndarray]:
        _, block_of_point, counts = np.unique(self.blocks(X), return_inverse=True, return_counts=True)
        if len(counts) < self.n_splits:
            raise ValueError(
                f"The points lie in {len(counts)} block(s) of {option('block_km', self.block_km)}, too few for "
                f"n_splits={self.n_splits}. Choose smaller blocks or fewer folds."
            )
        fold_of_block = np.empty(len(counts), dtype=int)
        loads = [(0, fold) for fold in range(self.n_splits)]
        for block in random_generator(self.random_state).permutation(len(counts)):
            load, fold_of_block[block] = loads[0]
            heapq.heapreplace(loads, (load + counts[block], fold_of_block[block]))
        for fold in range(self.n_splits):
            yield np.flatnonzero(fold_of_block[block_of_point] == fold)


class PlanarBlockKFold(SphericalBlockKFold):
    """The same on a plane, in squares that start at the least x and y. `per_km` is a km in the axes' unit."""

    per_km: float

    def __init__(self, n_splits: int, block_km: float, random_state: Any, per_km: float) -> None:
        if not isinstance(block_km, Real) or not 0 < block_km < np.inf:
            raise ValueError(f"block_km must be a positive width, not {block_km!r}.")
        super().__init__(n_splits, random_state=random_state)
        self.block_km, self.per_km = block_km, per_km

    def blocks(self, X: ArrayLike) -> np.ndarray:
        flat = np.asarray(X, float)[:, :2]
        squares = np.floor((flat - flat.min(axis=0)) / (self.block_km * self.per_km) + _NUDGE)
        return np.unique(squares, axis=0, return_inverse=True)[1].ravel()


def _blocks_per_band(block_km: float) -> np.ndarray:
    n_bands = max(1, round(np.pi * EARTH_RADIUS_KM / block_km))
    areas = 2 * np.pi * EARTH_RADIUS_KM**2 * np.diff(np.sin(np.linspace(-np.pi / 2, np.pi / 2, n_bands + 1)))
    return np.maximum(1, np.round(areas / block_km**2)).astype(np.int64)


def _checked_degrees(X: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    X = np.asarray(X)
    if X.ndim != 2 or X.shape[1] < 2:
        raise ValueError(f"X must have columns of longitude and latitude, but its shape is {X.shape}.")
    lon, lat = X[:, :2].astype(float).T
    if not (np.isfinite(lon).all() and (np.abs(lat) <= 90).all()):
        raise ValueError(
            "X must start with finite longitudes, then latitudes between -90 and 90, in degrees."
        )
    if X.shape[1] > 2 and X.dtype.kind == "f" and np.allclose(np.square(X[:, :3]).sum(axis=1), 1):
        raise ValueError('X starts with unit vectors, not with longitude and latitude. Pass coords="xyz".')
    return lon, lat


def _directions(X: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    rows = check_array(X, dtype=np.float64, ensure_all_finite="allow-nan")
    return lon_lat(Sphere("xyz").locate(rows).position)
