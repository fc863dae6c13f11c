"""The mean of a field over an area, with its error.

The mean is Σ a_i z_i / Σ a_i over cells of area a, where z is the observed value or, in a gap, the prediction. Its sd
is the root mean squared difference between that and the same mean of the noise-free field. A model gives that in closed
form if it can, and otherwise it is measured on joint draws. Of directions the mean is the direction of the mean unit
vector, and of classes the share of the area that each has.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr
from scipy import sparse

from uhwt.fields.field import Field
from uhwt.fitting.slices import SliceFit
from uhwt.io.regions import REGION
from uhwt.messages import list_names, option, warn
from uhwt.models import Classes, Numbers, Sum
from uhwt.results.labels import class_coords, with_errors, with_history
from uhwt.threads import chunks

N_DRAWS = 192  # they give the sd to 5%
BATCH_ROWS = 2**16  # 100 MB of draws


class Layout(NamedTuple):
    """One slice on some cells, NaN where it is unobserved, and the area that counts of each."""

    fields: Sequence[Field]
    areas: sparse.csr_array  # a row for each region; the columns are the positions of one field after another


class Mean(NamedTuple):
    """One slice's mean over one region, its sd, and draws of its error along a last axis."""

    mean: np.ndarray
    sd: np.ndarray
    errors: np.ndarray
    is_drawn: bool  # whether the sd is measured on draws


class AreaCells(Protocol):
    """What a front end makes of a user's regions: a `Layout` for the index of each slice."""

    labels: xr.Coordinates  # along `REGION`, unless there is one region by itself
    extent: str  # what the means are taken over, in words

    def __call__(self, index: Mapping[Hashable, int]) -> Layout: ...


def region_sums(fit: SliceFit, kind: Numbers, layout: Layout) -> list[Sum | None]:
    """Return the sum that is the mean of one slice over each region, or None where the fit covers none of it."""
    areas = layout.areas.sorted_indices()
    areas.eliminate_zeros()
    used, column = np.unique(areas.indices, return_inverse=True)
    starts = np.cumsum([0, *(each.positions.size for each in layout.fields)])
    parts = [
        _rows(field, kind, used[(start <= used) & (used < end)] - start)
        for field, start, end in zip(layout.fields, starts, starts[1:], strict=False)
    ]
    X, observed, weight = (np.concatenate(each) for each in zip(*parts, strict=True))
    is_covered = fit.covers(X) if len(X) else np.zeros(0, bool)
    sums = []
    for span in map(slice, areas.indptr, areas.indptr[1:]):
        rows, weights = (each[span][is_covered[column[span]]] for each in (column, areas.data))
        sums.append(
            Sum(fit.model, X[rows], weights / weights.sum(), observed[rows], weight[rows])
            if len(rows)
            else None
        )
    return sums


def _rows(cells: Field, kind: Numbers, chosen: np.ndarray) -> tuple[np.ndarray, ...]:
    values = cells.values.variable.set_dims(cells.positions.sizes | kind.sizes).values
    observed = values.reshape(cells.positions.size, *kind.sizes.values())[chosen].astype(float)
    observed[~cells.flat(cells.positions.known & (cells.every_weight > 0))[chosen]] = np.nan
    return cells.rows(chosen), observed, cells.flat(cells.every_weight)[chosen]


def area_means(
    sums: Sequence[Sum], kind: Numbers, seeds: Sequence[int], regions: Sequence[int], count: int
) -> list[Mean]:
    """Return each mean, with `count` draws of its error. The regions of one slice are predicted together."""
    linear = {number: same for number, each in enumerate(sums) if (same := each.model.linearised(each))}
    squares: dict[int, float] = {}
    for kind_of_model in {type(each.model) for each in linear.values()}:
        own = {number: each for number, each in linear.items() if type(each.model) is kind_of_model}
        squares |= dict(zip(own, kind_of_model.sum_variances(list(own.values())), strict=True))
    results = []
    for _, group in groupby(range(len(sums)), lambda at: (id(sums[at].model), seeds[at], at in linear)):
        numbers = list(group)
        total, weights = _joined([sums[number] for number in numbers])
        if numbers[0] not in linear:
            for mean, errors in _by_draws(total, weights, kind, seeds[numbers[0]], max(count, N_DRAWS)):
                results.append(Mean(mean, root_mean_square(errors), errors[..., :count], True))
            continue
        for number, mean in zip(numbers, weights @ _filled(total, slice(None)), strict=True):
            same, seed = (
                linear[number],
                int(np.random.SeedSequence([seeds[number], regions[number]]).generate_state(1)[0]),
            )
            sd = np.sqrt(squares[number] + same.bias**2)
            scores = same.model.sum_scores(same, squares[number], count, seed) if count else np.empty(0)
            results.append(Mean(mean, sd, sd * scores / (root_mean_square(scores) if count else 1), False))
    return results


def root_mean_square(errors: np.ndarray) -> np.ndarray:
    """Only the first draws count, so that an sd does not depend on how many are asked for."""
    return np.sqrt(np.mean(errors[..., :N_DRAWS] ** 2, axis=-1))


def _joined(sums: Sequence[Sum]) -> tuple[Sum, sparse.csr_array]:
    """Return the rows of several sums of one model, and a row of weights for each sum."""
    X, weights, observed = (np.concatenate(each) for each in list(zip(*sums, strict=True))[1:4])
    starts = np.cumsum([0, *(len(each.X) for each in sums)])
    return Sum(sums[0].model, X, weights, observed), sparse.csr_array((weights, np.arange(len(X)), starts))


def _filled(total: Sum, rows: slice) -> np.ndarray:
    values = total.observed[rows].copy()
    if (is_gap := np.isnan(values).reshape(len(values), -1).any(axis=1)).any():
        some = values[is_gap]
        values[is_gap] = np.where(np.isnan(some), total.model.mean(total.X[rows][is_gap]), some)
    return values


def _by_draws(
    total: Sum, weights: sparse.csr_array, kind: Numbers, seed: int, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    totals: Any = 0.0  # for each sum and each component, of the filled field and of each draw
    for rows in chunks(len(total.X), BATCH_ROWS):
        draws = total.model.draws(total.X[rows], count, seed, False)
        fields = np.concatenate([_filled(total, rows)[..., None], draws], axis=-1)
        components = kind.components(xr.Variable(("cell", *kind.sizes, "draw"), fields))
        totals += np.stack([weights[:, rows] @ each.values for each in components], axis=1)
    return map(kind.mean_and_errors, totals)


def mean_sizes(kind: Numbers) -> dict[Hashable, int]:
    """Return the dimensions of one mean."""
    return {"class": len(kind.labels)} if isinstance(kind, Classes) else kind.sizes


def check_regions(results: np.ndarray, field: Field, labels: xr.Coordinates) -> None:
    """Raise if no region, along the last axis, has a mean in any slice. Name those that have none."""
    is_empty = np.isnan(results).reshape(-1, results.shape[-1]).all(axis=0)
    if is_empty.all():
        raise ValueError(f"No cell of {field.label} lies in {option('region')}. Check it, or make it larger.")
    if is_empty.any():
        names = list_names(region_names(labels)[is_empty].tolist(), most=6)
        warn(f"No cell of {field.label} lies in {is_empty.sum()} of the regions, which give NaN: {names}.")


def region_names(labels: xr.Coordinates) -> np.ndarray:
    """Return what messages call the regions."""
    return labels["name" if "name" in labels else REGION].values


def labelled_means(
    results: xr.Variable, field: Field, along_slices: xr.Coordinates, cells: AreaCells, level: float
) -> xr.Dataset:
    """Label results whose first dimension has the mean, the sd, the bounds and then any draws."""
    source, coords = field.values, along_slices.to_dataset()
    called = f"area mean of {source.attrs.get('long_name', source.name or 'the field')}"
    units = source.attrs.get("units")
    coords = coords.assign_coords(
        {name: each for name, each in cells.labels.variables.items() if name not in coords}
    )
    if isinstance(field.kind, Classes):
        coords = coords.assign_coords(class_coords(source, field.kind))
        called, units = called.replace("area mean", "each class's share of the area", 1), "1"
    found = with_errors(xr.DataArray(results, coords.coords), called, units, level)
    return found.assign_attrs(
        averaged_over=cells.extent, history=with_history(source, "area mean")["history"]
    )
