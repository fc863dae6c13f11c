"""Random fields that are functions of position, so that a point gets the same value in any batch."""

from typing import Any

import numpy as np

from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.simd import N_LANES, broadcast, load, multiply_add, store

# Adding and then subtracting this rounds a float64 to a whole number, because the sum has no bits for a fraction.
_ROUNDER = 1.5 * 2.0**52
# The cosines of this many waves fit in the L1 cache.
_WAVES_AT_ONCE = 256


@kernel
def sum_waves(position: np.ndarray, waves: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Return Σ amplitude · cos 2π(frequency · x + phase), as (points, fields).

    A row of `waves` is a frequency and then a phase. `amplitudes` is (fields, waves), and the fields come in fours.
    """
    (count, n_axes), n_fields = position.shape, len(amplitudes)
    fields, totals = np.empty((count, n_fields)), np.empty((n_fields, N_LANES))
    place, values = np.empty((n_axes, N_LANES)), np.empty((_WAVES_AT_ONCE, N_LANES))
    for first in range(0, count, N_LANES):
        for lane in range(N_LANES):
            for axis in range(n_axes):
                place[axis, lane] = position[min(first + lane, count - 1), axis]
        totals.fill(0.0)
        for start in range(0, len(waves), _WAVES_AT_ONCE):
            size = min(_WAVES_AT_ONCE, len(waves) - start)
            for wave in range(size):
                turns = broadcast(waves[start + wave, n_axes])
                for axis in range(n_axes):
                    turns = multiply_add(load(place, axis), waves[start + wave, axis], turns)
                store(values, wave, _cosine(turns))
            for field in range(0, n_fields, 4):
                _add_to_four(values, amplitudes, start, size, field, totals)
        for lane in range(min(N_LANES, count - first)):
            for field in range(n_fields):
                fields[first + lane, field] = totals[field, lane]
    return fields


@lean
def _add_to_four(
    values: np.ndarray, amplitudes: np.ndarray, start: int, size: int, field: int, totals: np.ndarray
) -> None:
    a, b, c, d = (
        load(totals, field),
        load(totals, field + 1),
        load(totals, field + 2),
        load(totals, field + 3),
    )
    for wave in range(size):
        value, column = load(values, wave), np.uint64(start + wave)  # unsigned: no negative-index test
        a = multiply_add(value, amplitudes[field, column], a)
        b = multiply_add(value, amplitudes[field + 1, column], b)
        c = multiply_add(value, amplitudes[field + 2, column], c)
        d = multiply_add(value, amplitudes[field + 3, column], d)
    store(totals, field, a)
    store(totals, field + 1, b)
    store(totals, field + 2, c)
    store(totals, field + 3, d)


@lean
def _cosine(turns: Any) -> Any:
    """Give cos 2πt to 10⁻¹¹, from the Taylor series at a quarter of the angle and two angle doublings."""
    angle = (turns - ((turns + _ROUNDER) - _ROUNDER)) * (np.pi / 2)
    square, value = angle * angle, broadcast(1.0)
    for order in range(12, 0, -2):
        value = multiply_add(square * (-1 / (order * (order - 1))), value, 1.0)
    for _ in range(2):
        value = multiply_add(value + value, value, -1.0)
    return value


@kernel
def white_noise(keys: np.ndarray, seed: np.uint64, n_fields: int) -> np.ndarray:
    """Return uniform numbers in (0, 1), as (rows, fields), that depend only on the seed and a row's uint64 keys."""
    numbers = np.empty((len(keys), n_fields))
    for row in range(len(keys)):
        state = seed
        for key in keys[row]:
            state = mixed(state ^ key)
        for field in range(n_fields):
            state = mixed(state)
            numbers[row, field] = ((state >> np.uint64(12)) + 0.5) / 2.0**52
    return numbers


@lean
def mixed(state: np.uint64) -> np.uint64:
    """Take one step of the generator SplitMix64."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
