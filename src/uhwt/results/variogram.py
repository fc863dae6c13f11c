"""The empirical variogram of what a fit's Gaussian process describes, beside that process's own.

The semivariance in a bin of distances is Matheron's mean of (z₁ − z₂)² / 2 over its pairs. The model's is averaged over
the same pairs, so an anisotropy counts alike in both.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from uhwt.domains.geography import EARTH_RADIUS_KM
from uhwt.fields.positions import Positions
from uhwt.fitting.slices import Slices
from uhwt.models.base import Residuals
from uhwt.models.logarithms import Logged
from uhwt.process.covariance import Covariance
from uhwt.results.fit import Fit
from uhwt.results.labels import with_history

_N_BINS = 20
_MOST_SLICES, _MOST_MAPS = 64, 8  # of a series, and of slices that each take a covariance of their own
_MOST_PAIRS = 2**20  # in all slices
# Random pairs of a large sample are seldom close. So sites also meet their neighbours within a radius, in which only
# this share of them have more than so many.
_DENSE_SHARE, _N_NEAREST = 0.1, 32
_PRACTICAL = 0.95  # the practical range is where the variogram has risen by this share
_SMOOTHNESS = "1/2", "3/2", "5/2"


def variogram(fit: Fit) -> xr.Dataset:
    """Pool some evenly spaced slices. The attributes are medians over those."""
    fit, field, rng = fit.compute(), fit.field, np.random.default_rng(0)
    fits: Any = fit.slices.values
    fitted, found = [index for index, each in np.ndenumerate(fits) if each], []
    for index in fitted[:: -(-len(fitted) // (_MOST_MAPS if field.along is None else _MOST_SLICES)) or 1]:
        _, X, y, _ = Slices.of(
            field.isel(dict(zip(fit.slices.dims, index, strict=True))).without_outliers()
        ).observations(())
        found += [fits[index].model.process(X, y)] if len(y) > 1 else []
    if not found:
        raise ValueError(f"A variogram takes pairs of values, and no slice of {field.label} has two.")
    positions = field.positions
    lengths, observed, expected = np.hstack([_pairs(each, _MOST_PAIRS // len(found), rng) for each in found])
    distance = positions.lengths(lengths)
    # Beyond half the extent there are few independent pairs.
    near = np.quantile(distance[distance > 0], 0.001) if distance.any() else 1.0
    edges = np.append(0, np.geomspace(near, max(distance.max() / 2, 2 * near), _N_BINS + 1)[1:])
    bins = np.searchsorted(edges[1:], distance)
    pairs = np.bincount(bins, minlength=_N_BINS)[:_N_BINS]
    centres, observed, expected = (
        np.bincount(bins, each, _N_BINS)[:_N_BINS][pairs > 0] / pairs[pairs > 0]
        for each in (distance, observed, expected)
    )
    units = None if fits[fitted[0]].model.layer(Logged) else field.values.attrs.get("units")
    squared = {} if units is None else {"units": f"({units})2"}
    length = {"units": positions.length_unit} if positions.length_unit else {}
    variables = {
        "observed": ("distance", observed, {"long_name": "semivariance of the data"} | squared),
        "model": ("distance", expected, {"long_name": "semivariance of the model"} | squared),
        "pairs": ("distance", pairs[pairs > 0], {"long_name": "number of pairs"}),
    }
    sizes = np.array(
        [
            [
                each.covariance.variance * each.unit**2,
                each.covariance.nugget * each.unit**2,
                _practical_range(each),
            ]
            for each in found
        ]
    )
    (sill, nugget, reach), typical = np.median(sizes, axis=0), found[np.argsort(sizes[:, 0])[len(found) // 2]]
    attrs: dict[str, Any] = {
        "range": float(reach * _unit(positions)),
        "sill": float(sill),
        "nugget": float(nugget),
    }
    attrs |= {
        "covariance": _in_words(typical, positions),
        "history": with_history(field.values, "variogram")["history"],
    }
    return xr.Dataset(
        variables, {"distance": ("distance", centres, {"long_name": "distance"} | length)}, attrs
    )


def _pairs(residuals: Residuals, most: int, rng: np.random.Generator) -> np.ndarray:
    """Return the distances of some pairs, their halved squared differences, and the model's expectation of those."""
    covariance, position, values, unit, length = residuals
    if (count := len(values)) * (count - 1) // 2 <= most:
        first, second = np.triu_indices(count, 1)
    else:
        some = rng.choice(count, min(count, most // (2 * _N_NEAREST)), replace=False)
        distances, near = KDTree(position).query(position[some], min(_N_NEAREST, count))
        # One radius for all, or sparse regions would make up the longer of these pairs.
        own, column = np.nonzero(distances < np.quantile(distances[:, -1], _DENSE_SHARE))
        pairs = np.hstack([[some[own], near[own, column]], rng.integers(count, size=(2, most // 2))])
        first, second = np.unique(np.sort(pairs[:, pairs[0] != pairs[1]], axis=0), axis=1)
    offsets = position[first] - position[second]
    expected = unit**2 * (covariance.variance - covariance.at(offsets))
    return np.array(
        [length * np.linalg.norm(offsets, axis=1), (values[first] - values[second]) ** 2 / 2, expected]
    )


def _unit(positions: Positions) -> float:
    """A model's range and scales are straight distances, which may be longer than any on the sphere."""
    return EARTH_RADIUS_KM if positions.is_on_globe else float(positions.lengths(1.0))


def _scales(covariance: Covariance) -> np.ndarray:
    """Return each term's length scale, as the geometric mean over its axes."""
    return np.abs(np.linalg.det(covariance.metrics)) ** (-1 / covariance.metrics.shape[1])


def _practical_range(residuals: Residuals) -> float:
    covariance, scales = residuals.covariance, _scales(residuals.covariance)
    isotropic = Covariance(covariance.orders, covariance.sills, 1 / scales[:, None, None], 0.0, 0.0)
    distances = np.geomspace(scales.min() / 10, 10 * scales.max(), 400)
    risen = 1 - isotropic.at(distances[:, None]) / isotropic.variance
    return float(residuals.length * np.interp(_PRACTICAL, risen, distances))


def _in_words(residuals: Residuals, positions: Positions) -> str:
    covariance, squared = residuals.covariance, residuals.unit**2
    scales = _scales(covariance) * residuals.length * _unit(positions)
    axes = np.linalg.eigvalsh(covariance.metrics)
    terms = [
        f"Matérn(ν = {_SMOOTHNESS[order]}, sill {sill * squared:.3g}, "
        f"scale {scale:.3g}{f' {positions.length_unit}'.rstrip()}, axis ratio {ratio:.2g})"
        for order, sill, scale, ratio in zip(
            covariance.orders, covariance.sills, scales, axes[:, -1] / axes[:, 0], strict=True
        )
    ]
    return " + ".join([f"nugget {covariance.nugget * squared:.3g}", *terms])
