"""Cells between meridians and parallels, or a plane's lines: those of a regular grid, or of a list of its points."""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from uhwt.fields.positions import NamedPositions
from uhwt.overlaps import BoxSet, CellSet

_SKIP = 1.5  # a step so many times as wide as those beside it passes over lines that are left out
_EVEN = 0.05  # steps that differ by less than this share are alike, as those of a Gaussian grid are
# Points that fill this share of the crossings of their meridians and parallels are a listed grid.
_LEAST_FILL = 0.25
FEWEST_CELLS = 16  # fewer points cannot be told from stations
_MOST_ADDED = 90  # lines in one gap, which then has about as many cells as stand for a region of stations


class Lines(NamedTuple):
    """The distinct intervals along one axis in rising order, and the one that each position lies in."""

    low: np.ndarray
    high: np.ndarray
    number: np.ndarray


def is_lattice(positions: NamedPositions) -> bool:
    """Say whether the positions are a regular grid, or a list of many of one's cells."""
    if positions.is_regular:
        return True
    counts = [len(np.unique(axis.values[axis.notnull().values])) for axis in positions.axes]
    return min(counts) > 1 and int(positions.known.sum()) >= max(FEWEST_CELLS, _LEAST_FILL * np.prod(counts))


def lattice_cells(
    positions: NamedPositions, of_lon: np.ndarray | None = None, of_lat: np.ndarray | None = None
) -> CellSet:
    """Return the cells. Their edges lie halfway between centres, unless a regular grid states an axis's bounds."""
    is_known = positions.known.set_dims(positions.sizes).values.ravel()
    is_list = len(positions.dims) == 1
    lon, lat = (axis.values if positions.is_regular else _known(positions, axis) for axis in positions.axes)
    has_holes = is_list and len(np.unique(lon)) * len(np.unique(lat)) > len(lon)
    curved = positions.is_on_globe
    columns = _meridians(lon, of_lon, has_holes) if curved else _parallels(lon, of_lon, has_holes, np.inf)
    lines = columns, _parallels(lat, of_lat, has_holes, 90 if curved else np.inf)
    column, row = (
        _known(positions, axis.copy(data=own.number)) if positions.is_regular else own.number
        for axis, own in zip((each.to_base_variable() for each in positions.axes), lines, strict=True)
    )
    bounds, copies = np.full((len(is_known), 4), np.nan), np.ones(len(is_known))
    for side, edges in enumerate(
        (lines[0].low[column], lines[1].low[row], lines[0].high[column], lines[1].high[row])
    ):
        bounds[is_known, side] = edges
    listed = row * len(lines[0].low) + column
    copies[is_known] = np.bincount(listed)[listed]
    absent = partial(_absent, *lines, listed, curved) if is_list else None
    return CellSet(BoxSet(bounds, curved), len(bounds), copies=copies, is_inferred=is_list, absent=absent)


def _known(positions: NamedPositions, axis: xr.Variable) -> np.ndarray:
    return axis.set_dims(positions.sizes).values[positions.known.set_dims(positions.sizes).values]


def _stated(low: np.ndarray, high: np.ndarray) -> Lines:
    _, first, number = np.unique(low.round(7), return_index=True, return_inverse=True)
    return Lines(low[first], high[first], number)


def _meridians(lon: np.ndarray, bounds: np.ndarray | None, has_holes: bool) -> Lines:
    if bounds is not None:
        turns = 360 * np.floor(bounds[:, 0].round(7) / 360)
        return _stated(*(bounds.T - turns))
    centres, number = _distinct((lon % 360).round(7) % 360)
    after = np.diff(centres, append=centres[0] + 360)
    before, beyond, is_widest = np.roll(after, 1), np.roll(after, -1), after == after.max()
    if has_holes and (step := _common_step(np.delete(after, after.argmax()))):
        after = np.where(after > _SKIP * step, step, after)
        return Lines(centres - np.roll(after, 1) / 2, centres + after / 2, number)
    # The widest step may be the outside of a regional grid, however uneven that is.
    skips = (after > _SKIP * np.maximum(before, beyond)) & (is_widest | _are_alike(before, beyond))
    west, east = np.where(np.roll(skips, 1), after, before), np.where(skips, before, after)
    return Lines(centres - west / 2, centres + east / 2, number)


def _parallels(lat: np.ndarray, bounds: np.ndarray | None, has_holes: bool, pole: float) -> Lines:
    if bounds is not None:
        return _stated(*bounds.clip(-pole, pole).T)
    centres, number = _distinct(lat)
    steps = np.diff(centres) if len(centres) > 1 else np.ones(1)  # one row has no height, and any will do
    if has_holes and (step := _common_step(steps)):
        steps = np.where(steps > _SKIP * step, step, steps)
    elif len(steps) > 2:
        before, beyond = steps[:-2], steps[2:]
        steps[1:-1] = np.where(
            (steps[1:-1] > _SKIP * before) & _are_alike(before, beyond), before, steps[1:-1]
        )
    halves = np.r_[steps[0], steps, steps[-1]][: len(centres) + 1] / 2
    south, north = centres - halves[:-1], centres + halves[1:]
    # A Gaussian grid's last row reaches the pole too.
    south[0] = -pole if south[0] - halves[0] < -pole - 1e-4 else south[0]
    north[-1] = pole if north[-1] + halves[-1] > pole + 1e-4 else north[-1]
    return Lines(south, north, number)


def _distinct(axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centres = np.unique(axis[np.isfinite(axis)])
    return centres, np.searchsorted(centres, axis)


def _are_alike(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.abs(first - second) <= _EVEN * second


def _common_step(steps: np.ndarray) -> float:
    """Return the step of which all are whole multiples, or else 0."""
    step = float(np.median(steps[steps <= _SKIP * steps.min()])) if len(steps) else 0.0
    return step if step and _are_alike(step * np.round(steps / step), steps).all() else 0.0


def _absent(
    columns: Lines, rows: Lines, listed: np.ndarray, curved: bool, bounds: np.ndarray
) -> tuple[np.ndarray, BoxSet]:
    """Do as `CellSet.absent`. The shapes are cut at the bounds, so that none comes round the globe onto another."""
    turns = 360 * (np.floor(bounds[0] / 360) + np.arange(-1, 3))[:, None] if curved else np.zeros(1)
    west, east, column = _completed(
        (columns.low + turns).ravel(), (columns.high + turns).ravel(), *bounds[::2]
    )
    south, north, row = _completed(rows.low, rows.high, *bounds[1::2])
    is_listed = np.isin(row[:, None] * len(columns.low) + column % len(columns.low), listed)
    j, i = np.nonzero(~(is_listed & (row[:, None] >= 0) & (column >= 0)))
    pole = 90 if curved else np.inf
    boxes = np.column_stack([west[i], south[j].clip(-pole), east[i], north[j].clip(max=pole)])
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    return centres, BoxSet(boxes.clip(np.tile(bounds[:2], 2), np.tile(bounds[2:], 2)), curved)


def _completed(low: np.ndarray, high: np.ndarray, start: float, end: float) -> tuple[np.ndarray, ...]:
    """Return the intervals that reach from `start` to `end`, and the number of each; -1 for those that are added."""
    step = np.median(high - low)
    own = np.flatnonzero((high > start) & (low < end))
    first, last = (low[own[0]], high[own[-1]]) if len(own) else (start, start)
    first, last = first - step * np.ceil((first - start) / step), last + step * np.ceil((end - last) / step)
    parts = [(low[own], high[own], own)]
    gaps = np.column_stack([np.append(first, high[own]), np.append(low[own], last)])
    for left, right in gaps[gaps[:, 1] - gaps[:, 0] > _EVEN * step]:
        edges = np.linspace(left, right, int(np.clip(round((right - left) / step), 1, _MOST_ADDED)) + 1)
        parts.append((edges[:-1], edges[1:], np.full(len(edges) - 1, -1)))
    return tuple(np.concatenate(each) for each in zip(*parts, strict=True))
