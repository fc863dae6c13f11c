"""Fitting one model to each slice of a field."""

import secrets
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from uhwt.accessors.lazy import blockwise
from uhwt.accessors.places import Places
from uhwt.estimators.progress import reporting
from uhwt.estimators.sharing import fit_each
from uhwt.io.fields import Field, warn_of_empty_slices
from uhwt.io.positions import Positions
from uhwt.kernels.threads import chunks, count_threads, run_each

_MOST_SLICES_PER_TASK = 4  # enough to share the geometry, few enough to stop soon after Ctrl-C

Index = tuple[int, ...]


@dataclass(frozen=True)
class SliceFit:
    """The model of one slice, and where it had observations."""

    estimator: Any
    places: np.ndarray  # longitude and latitude, shared between slices
    observed: np.ndarray  # a mask over the places


def fit_slices(field: Field, estimator: Any, only_with_gaps: bool = False) -> xr.Variable:
    """Return a `SliceFit` for each slice, or None where there is nothing to fit. Lazy if the field is."""
    variables = _inputs(field)
    if not field.is_lazy:
        variables = [variable.compute() for variable in variables]
    else:
        estimator = _for_workers(estimator, field)
    fit = partial(
        _fit_block,
        estimator=estimator,
        positions=field.positions,
        weighted=field.weights is not None,
        only_with_gaps=only_with_gaps,
        unchecked_label=field.label if field.is_lazy else None,
    )
    return blockwise(fit, variables, field.slice_dims, object, "uhwt-fit")


def restore_fits(field: Field, estimators: Sequence[Any]) -> xr.Variable:
    """Return what `fit_slices` did, given the estimators that it fitted, in order."""
    slices = Slices(field.positions, *_inputs(field))
    fits = np.full(tuple(slices.sizes.values()), None, dtype=object)
    for index, estimator in zip(slices.indices(), estimators, strict=True):
        if estimator is not None:
            fits[index] = SliceFit(estimator, slices.places.lon_lat, ~np.isnan(slices.values(index)))
    return xr.Variable(field.slice_dims, fits)


class Slices:
    """A block of values, weights and covariates, seen as one flat sample for each slice."""

    def __init__(
        self, positions: Positions, values: xr.Variable, weights: xr.Variable, *covariates: xr.Variable
    ):
        self.sizes: dict[Hashable, int] = {
            dim: size for dim, size in values.sizes.items() if dim not in positions.dims
        }
        self.places = Places.of(positions)
        self._known = positions.known.set_dims(positions.sizes).values.ravel()
        everything = {**self.sizes, **positions.sizes}
        self._values, self._weights, *self._covariates = (
            variable.set_dims(everything).values for variable in (values, weights, *covariates)
        )

    def indices(self) -> Iterator[Index]:
        """Iterate over the slices."""
        return np.ndindex(*self.sizes.values())

    def has_gaps(self, index: Index) -> bool:
        """Tell whether any value of a slice is missing."""
        return bool(np.isnan(self._values[index]).any())

    def values(self, index: Index) -> np.ndarray:
        """Return the value at each place, NaN where it is not observed."""
        return self.places.average(np.ravel(self._values[index]).astype(float), self._cell_weights(index))

    def design(self, index: Index, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `X` and the sample weights at the observed places."""
        weights = self._cell_weights(index)
        columns = [
            self.places.average(np.ravel(found[index]), weights)[observed] for found in self._covariates
        ]
        X = np.column_stack([self.places.lon_lat[observed], *columns])
        return X, self.places.average(weights, weights > 0)[observed]

    def design_key(self, index: Index) -> bytes | None:
        """Return a digest that is equal for slices that differ only in their values; None if it has none."""
        weights = self._cell_weights(index)
        if not weights.any():
            return None
        digest = blake2b(weights.data)
        for covariate in self._covariates:
            digest.update(np.ravel(covariate[index]).data)
        return digest.digest()

    def _cell_weights(self, index: Index) -> np.ndarray:
        usable = self._known & ~np.isnan(self._values[index]).ravel()
        return np.where(usable, np.ravel(self._weights[index]), 0.0)


def _for_workers(estimator: Any, field: Field) -> Any:
    if getattr(estimator, "random_state", 0) is None:
        # A slice that is fitted again, for another result or after a lost worker, must give the same model.
        estimator = _with(estimator, random_state=secrets.randbits(32))
    if any(len(field.values.chunksizes[dim]) > 1 for dim in field.slice_dims):
        # dask already runs the blocks side by side.
        estimator = _with(estimator, n_jobs=getattr(estimator, "n_jobs", None) or 1, progress=False)
    return estimator


def _fit_block(
    *variables: xr.Variable,
    estimator: Any,
    positions: Positions,
    weighted: bool,
    only_with_gaps: bool,
    unchecked_label: str | None,
) -> np.ndarray:
    slices = Slices(positions, *variables)
    fits = np.full(tuple(slices.sizes.values()), None, dtype=object)
    alike = defaultdict(list)
    for index in slices.indices():
        if not only_with_gaps or slices.has_gaps(index):
            alike[slices.design_key(index)].append(index)
    empty = alike.pop(None, [])
    if unchecked_label:
        warn_of_empty_slices(len(empty), fits.size, unchecked_label)

    for index, fit in _fit_groups(slices, list(alike.values()), estimator, weighted):
        fits[index] = fit
    return fits


def _fit_groups(
    slices: Slices, groups: list[list[Index]], estimator: Any, weighted: bool
) -> list[tuple[Index, SliceFit]]:
    """Share the threads between the slices, a few alike ones to a task."""
    n_fits = sum(map(len, groups))
    if n_fits <= 1:
        return [pair for group in groups for pair in _fit_alike(slices, group, estimator, weighted)]
    own = {name: getattr(estimator, name, None) for name in ("n_jobs", "progress")}
    n_threads = count_threads(own["n_jobs"])
    batch = int(np.clip(n_fits // (2 * n_threads), 1, _MOST_SLICES_PER_TASK))
    tasks = [group[part] for group in groups for part in chunks(len(group), batch)]
    quiet = _with(estimator, n_jobs=max(1, n_threads // len(tasks)), progress=False)

    def fit(task: list[Index]) -> list[tuple[Index, SliceFit]]:
        fitted = _fit_alike(slices, task, quiet, weighted)
        for _, each in fitted:
            _set_known(each.estimator, **own)  # predictions have all the threads again
        bar.update(len(task))
        return fitted

    with reporting(own["progress"], "Fitting", n_fits, "slice") as bar:
        return [pair for fitted in run_each(fit, tasks, n_threads) for pair in fitted]


def _fit_alike(
    slices: Slices, indices: list[Index], estimator: Any, weighted: bool
) -> list[tuple[Index, SliceFit]]:
    """Fit slices that share their places, covariates and weights."""
    ys = np.stack([slices.values(index) for index in indices])
    observed = ~np.isnan(ys[0])
    X, weights = slices.design(indices[0], observed)
    ys = ys[:, observed]
    fitted = fit_each(estimator, X, ys, weights if weighted else None, n_jobs=1)
    places = slices.places.lon_lat
    return [(index, SliceFit(each, places, observed)) for index, each in zip(indices, fitted, strict=True)]


def _inputs(field: Field) -> list[xr.Variable]:
    return [field.values.variable, field.every_weight, *field.covariates.values()]


def _with(estimator: Any, **params: Any) -> Any:
    return _set_known(clone(estimator), **params)


def _set_known(estimator: Any, **params: Any) -> Any:
    """Set those of `params` that the estimator takes."""
    known = estimator.get_params(deep=False)
    return estimator.set_params(**{name: value for name, value in params.items() if name in known})
