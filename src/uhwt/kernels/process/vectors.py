"""The distribution of a tangent vector at a point given those at some neighbours, for eight points at once.

A row of a table is a position in space and then its two tangent axes. `process.vectors` gives the covariance.
"""

from typing import Any

import numpy as np

from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.kriging.cholesky import SPARE_ROWS, factorise, inverse_form, solve_backwards
from uhwt.kernels.process.conditionals import ABSENT, JITTER, exp, place
from uhwt.kernels.simd import N_LANES, broadcast, load, multiply_add, sqrt, store

_WIDTH = 9  # of a row


@kernel
def condition_vectors(
    terms: np.ndarray,
    maps: np.ndarray,
    level: float,
    neighbours: np.ndarray,
    sources: np.ndarray,
    noise: np.ndarray,
    queries: np.ndarray,
    fading: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights, as (queries, 2, neighbours, 2), and the 2 × 2 covariance of each query's error.

    `terms` has rows of the divergent sill, the rotational sill, a and b. `maps` has each term's matrices for a position
    and for each axis. `noise` is (sources, 2). The rest is as in `condition`, but the covariance includes the fading.
    """
    (count, n_neighbours), n_terms = neighbours.shape, len(terms)
    size, total = 2 * n_neighbours, 2 * level
    for term in range(n_terms):
        total += terms[term, 0] + terms[term, 1]
    weights, errors, width = np.empty((count, 2, n_neighbours, 2)), np.empty((count, 2, 2)), size | 1
    matrix, cross = np.zeros((size + 1 + SPARE_ROWS, width, N_LANES)), np.empty((2, size + 2, N_LANES))
    rows, places = (
        np.empty((n_neighbours + 1, _WIDTH, N_LANES)),
        np.empty((n_neighbours + 1, n_terms * _WIDTH, N_LANES)),
    )
    own, faded, solution = (
        np.empty((size, N_LANES)),
        np.zeros((n_neighbours, N_LANES)),
        np.empty((size, N_LANES)),
    )
    for first in range(0, count, N_LANES):
        for lane in range(N_LANES):
            row = min(first + lane, count - 1)
            place(queries, row, rows, n_neighbours, lane)
            for i in range(n_neighbours):
                source = neighbours[row, i]
                place(sources, max(source, 0), rows, i, lane)
                for axis in range(2):
                    own[2 * i + axis, lane] = JITTER * total + (
                        noise[source, axis] if source >= 0 else ABSENT
                    )
                faded[i, lane] = fading[row, i] if len(fading) else 0.0
        _map_rows(maps, rows, places)
        for i in range(n_neighbours + 1):
            for j in range(i + 1):
                a, b, c, d = _block(terms, level, rows, places, i, j)
                if i < n_neighbours:
                    _store_block(matrix, 2 * i * width + 2 * j, width, a, b, c, d)
                else:
                    _store_block(cross, 2 * j, size + 2, a, b, c, d)
        for i in range(n_neighbours):
            upper, lower = 2 * i * (width + 1), (2 * i + 1) * (width + 1)
            # The norm of the cross-covariance does not depend on how the two places' axes are turned.
            norm, square = broadcast(0.0), broadcast(0.0)
            for k in range(4):
                entry, inner = (
                    load(cross, k // 2 * (size + 2) + 2 * i + k % 2),
                    load(matrix, upper + k // 2 * width + k % 2),
                )
                norm, square = multiply_add(entry, entry, norm), multiply_add(inner, inner, square)
            change = sqrt(square / 2) - sqrt(norm / 2)
            variogram = sqrt(change * change) + JITTER * total
            for axis, at in enumerate((upper, lower)):
                variance = load(own, 2 * i + axis)
                store(matrix, at, load(matrix, at) + variance + load(faded, i) * (variogram + variance))
        for axis in range(2):
            for i in range(size):
                store(matrix, size * width + i, load(cross, axis * (size + 2) + i))
            if axis:
                inverse_form(matrix, 0, size, matrix[size], own)  # the form itself is not needed
            else:
                factorise(matrix, size)
            solve_backwards(matrix, size, solution)
            for lane in range(min(N_LANES, count - first)):
                for other in range(2):
                    left = cross[other, size + axis, lane]
                    for i in range(size):
                        left -= solution[i, lane] * cross[other, i, lane]
                    errors[first + lane, axis, other] = max(left, JITTER * total) if other == axis else left
                for i in range(size):
                    weights[first + lane, axis, i // 2, i % 2] = solution[i, lane]
    return weights, errors


@kernel
def cover_vectors(
    terms: np.ndarray,
    maps: np.ndarray,
    level: float,
    queries: np.ndarray,
    sources: np.ndarray,
    vector: np.ndarray,
) -> np.ndarray:
    """Return the covariances, as (queries, 2, sources, 2). If `vector` has rows, return only their product with it."""
    count, size = len(queries), len(sources)
    found = np.empty((count, 2, 1, 1) if len(vector) else (count, 2, size, 2))
    rows, places = np.zeros((size + 1, _WIDTH, N_LANES)), np.empty((size + 1, len(terms) * _WIDTH, N_LANES))
    for source in range(size):
        for lane in range(N_LANES):
            place(sources, source, rows, source, lane)
    _map_rows(maps, rows, places)
    block = np.empty((4, N_LANES))
    for first in range(0, count, N_LANES):
        for lane in range(N_LANES):
            place(queries, min(first + lane, count - 1), rows, size, lane)
        _map_rows(maps, rows[size:], places[size:])
        u, v, n_used = broadcast(0.0), broadcast(0.0), min(N_LANES, count - first)
        for j in range(size):
            a, b, c, d = _block(terms, level, rows, places, size, j)
            if len(vector):
                u, v = u + a * vector[j, 0] + b * vector[j, 1], v + c * vector[j, 0] + d * vector[j, 1]
                continue
            _store_block(block, 0, 2, a, b, c, d)
            for lane in range(n_used):
                for k in range(4):
                    found[first + lane, k // 2, j, k % 2] = block[k, lane]
        _store_block(block, 0, 2, u, v, u, v)
        for lane in range(n_used if len(vector) else 0):
            found[first + lane, 0, 0, 0], found[first + lane, 1, 0, 0] = block[0, lane], block[1, lane]
    return found


@lean
def _store_block(matrix: np.ndarray, at: int, width: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(matrix, at, a)
    store(matrix, at + 1, b)
    store(matrix, at + width, c)
    store(matrix, at + width + 1, d)


@lean
def _map_rows(maps: np.ndarray, rows: np.ndarray, places: np.ndarray) -> None:
    for slot in range(len(rows)):
        for term in range(len(maps)):
            for k in range(_WIDTH):
                total = broadcast(0.0)
                for axis in range(3):
                    total += load(rows, slot * _WIDTH + k // 3 * 3 + axis) * maps[term, k // 3, k % 3, axis]
                store(places, (slot * len(maps) + term) * _WIDTH + k, total)


@lean
def _dot(table: np.ndarray, at: int, x: Any, y: Any, z: Any) -> Any:
    return multiply_add(load(table, at), x, multiply_add(load(table, at + 1), y, load(table, at + 2) * z))


@lean
def _dots(table: np.ndarray, one: int, other: int) -> tuple[Any, Any, Any, Any]:
    """Give the inner products of the axes in two rows."""
    x, y, z = load(table, one + 3), load(table, one + 4), load(table, one + 5)
    a, b = _dot(table, other + 3, x, y, z), _dot(table, other + 6, x, y, z)
    x, y, z = load(table, one + 6), load(table, one + 7), load(table, one + 8)
    return a, b, _dot(table, other + 3, x, y, z), _dot(table, other + 6, x, y, z)


@lean
def _block(
    terms: np.ndarray, level: float, rows: np.ndarray, places: np.ndarray, i: int, j: int
) -> tuple[Any, Any, Any, Any]:
    """Give the covariances of the components at two slots, row by row."""
    p, q, r, s = _dots(rows, i * _WIDTH, j * _WIDTH)
    a, b = level * (p + s), level * (q - r)
    c, d = level * (r - q), a
    for term in range(len(terms)):
        one, other = (i * len(terms) + term) * _WIDTH, (j * len(terms) + term) * _WIDTH
        x, y = load(places, one) - load(places, other), load(places, one + 1) - load(places, other + 1)
        z = load(places, one + 2) - load(places, other + 2)
        squares = multiply_add(x, x, multiply_add(y, y, z * z))
        distance, divergent, rotational = sqrt(squares), terms[term, 0], terms[term, 1]
        decay, linear, square = 1.0 / exp(distance), terms[term, 2], terms[term, 3]
        value = decay * (1.0 + linear * distance + square * squares)
        slope = decay * (linear - 2 * square + square * distance)
        left, right = slope * _dot(places, one + 3, x, y, z), slope * _dot(places, one + 6, x, y, z)
        upper, lower = _dot(places, other + 3, x, y, z), _dot(places, other + 6, x, y, z)
        p, q, r, s = _dots(places, one, other)
        p, q, r, s = (
            p * value - left * upper,
            q * value - left * lower,
            r * value - right * upper,
            s * value - right * lower,
        )
        a, b = a + divergent * p + rotational * s, b + divergent * q - rotational * r
        c, d = c + divergent * r - rotational * q, d + divergent * s + rotational * p
    return a, b, c, d
