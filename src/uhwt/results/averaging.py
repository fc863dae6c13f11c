"""The area means of all the slices of a fit, by slice or by period, with an ensemble.

The error of a period's mean is measured on draws of the slices' errors, which in a series go together in time.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri, stdtrit

from uhwt.fields.field import Field
from uhwt.fields.periods import Periods
from uhwt.fitting.slices import Index
from uhwt.io.regions import REGION
from uhwt.kernels.series.products import BLOCK
from uhwt.models import Classes, bounds_of, setting
from uhwt.results import means
from uhwt.results.means import N_DRAWS, Mean
from uhwt.threads import chunks, reporting, run_each


@dataclass(frozen=True)
class Averager:
    """A field with its slices' fits, the cells of its regions, and a seed for each slice."""

    field: Field
    slices: xr.Variable
    cells: means.AreaCells
    seeds: np.ndarray
    template: Any

    def run(self, level: float, periods: Periods | None, n_draws: int | None) -> xr.Dataset:
        kind, labels, sizes = self.field.kind, self.cells.labels, dict(self.slices.sizes)
        if n_draws and "draw" in sizes:
            raise ValueError("The result needs the dimension 'draw', which is in use. Rename that one.")
        found = self._of_slices(max(n_draws or 0, N_DRAWS) if periods or n_draws else 0)
        coords = self.field.slice_coords
        if periods:
            found, sizes, coords = (
                self._by_period(found, periods),
                sizes | periods.sizes,
                periods.coords(coords),
            )
        sizes = means.mean_sizes(kind) | sizes
        results: Any = np.full((4 + (n_draws or 0), *sizes.values(), labels.sizes.get(REGION, 1)), np.nan)
        limits = np.array([bounds_of(fit.model) for fit in self.slices.values.flat if fit] or [(0, 1)])
        widest = (0, 1) if isinstance(kind, Classes) else (limits[:, 0].min(), limits[:, 1].max())
        for index, (mean, sd, errors, is_drawn) in found.items():
            multiple = stdtrit(N_DRAWS, (1 + level) / 2) if is_drawn else ndtri((1 + level) / 2)
            offsets = np.concatenate([np.multiply.outer([-1, 1], multiple * sd), errors.T[: n_draws or 0]])
            own = (
                widest
                if periods or isinstance(kind, Classes)
                else bounds_of(self.slices.values[index[:-1]].model)
            )
            stacked = np.concatenate([[mean, sd], np.clip(mean + offsets, *own)])
            results[..., *index] = stacked.reshape(-1, *means.mean_sizes(kind).values())
        if any(fit is not None for fit in self.slices.values.flat):
            means.check_regions(results[:4], self.field, labels)
        result = xr.Variable(("result", *sizes, *labels.dims), results if labels.dims else results[..., 0])
        return means.labelled_means(result, self.field, coords, self.cells, level)

    def _of_slices(self, count: int) -> dict[Index, Mean]:
        """Return the means by the index of their slice and their region, with `count` draws."""
        fits, kind = self.slices.values, self.field.kind
        wanted = [index for index, fit in np.ndenumerate(fits) if fit is not None]

        def average(batch: list[Index]) -> dict[Index, Mean]:
            layouts = {index: self.cells(dict(zip(self.slices.dims, index, strict=True))) for index in batch}
            sums = {
                (*index, region): total
                for index, layout in layouts.items()
                for region, total in enumerate(means.region_sums(fits[index], kind, layout))
                if total
            }
            seeds, regions = [int(self.seeds[index[:-1]]) for index in sums], [index[-1] for index in sums]
            averaged = means.area_means(list(sums.values()), kind, seeds, regions, count)
            bar.update(len(batch))
            return dict(zip(sums, averaged, strict=True))

        # A series' solver takes a block of sums at the cost of one.
        size = 1 if self.field.along is None else max(1, BLOCK // self.cells.labels.sizes.get(REGION, 1))
        batches = [wanted[rows] for rows in chunks(len(wanted), size)]
        progress = len(wanted) > 1 and setting(self.template, "progress")
        with reporting(progress, "Averaging", len(wanted), "slice") as bar:
            parts = run_each(average, batches, setting(self.template, "n_jobs"))
        return {index: mean for part in parts for index, mean in part.items()}

    def _by_period(self, found: dict[Index, Mean], periods: Periods) -> dict[Index, Mean]:
        axis, groups = self.slices.dims.index(periods.dim), {}  # type: ignore[var-annotated]
        for index, mean in found.items():
            groups.setdefault((*index[:axis], periods.number[index[axis]], *index[axis + 1 :]), []).append(
                mean
            )
        averaged = {}
        for index, own in groups.items():
            mean, errors = (
                np.mean([each.mean for each in own], axis=0),
                np.mean([each.errors for each in own], axis=0),
            )
            averaged[index] = Mean(
                mean, means.root_mean_square(errors), errors, len(own) > 1 or own[0].is_drawn
            )
        return averaged
