"""Handfuls of points on which every tree can be written out, by geometry that shares no code with the library's."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import uhwt

SETTINGS = {
    "noise": 0.6,
    "scale": 1.3,
    "scale_decay": 0.3,
    "split_probability": 0.8,
    "split_decay": 0.7,
    "slab_probabilities": (0.25, 0.6),
}


def grid_cuts(X, rows, _):
    """Give the cuts in each direction, as the rows and the shape on each side."""
    return [
        [((rows[column <= value], None), (rows[column > value], None)) for value in np.unique(column)[:-1]]
        for column in X[rows].T
    ]


def triangle_cuts(X, rows, corners):
    def halves(apex):
        a, b, c = np.roll(corners, -apex, axis=0)
        middle = (b + c) / np.linalg.norm(b + c)
        with_b = (X[rows] @ np.cross(a, middle) > 0) == (b @ np.cross(a, middle) > 0)
        return (rows[with_b], np.array([a, b, middle])), (rows[~with_b], np.array([a, middle, c]))

    lengths = np.linalg.norm(np.roll(corners, -1, axis=0) - np.roll(corners, -2, axis=0), axis=1)
    for side, shape in halves(np.argmax(lengths > lengths.max() * (1 - 1e-10))):
        if len(side) == len(rows):
            return triangle_cuts(X, rows, shape)
    return [[pair] if len(pair[0][0]) and len(pair[1][0]) else [] for pair in map(halves, range(3))]


@dataclass
class Problem:
    """A tree is a tuple of cuts, and a cut is its left rows, its right rows, and whether it is a slab."""

    domain: object
    X: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    bases: list
    cuts_of: object
    settings = SETTINGS

    def trees(self, prior, max_depth=None, min_leaf=1):
        """Return the prior probability of every tree."""
        slabs = SETTINGS["slab_probabilities"] if prior == "spike_slab" else (1, 1)

        def below(rows, shape, depth, above):
            if len(rows) < 2 * min_leaf or depth == max_depth:
                return [((), 1.0)]
            p_cut = SETTINGS["split_probability"] * SETTINGS["split_decay"] ** depth
            found, directions = [((), 1 - p_cut)], self.cuts_of(self.X, rows, shape)
            for cuts in directions:
                cuts = [cut for cut in cuts if min(len(cut[0][0]), len(cut[1][0])) >= min_leaf]
                for (left, right), is_slab in product(cuts, (0, 1) if prior == "spike_slab" else (1,)):
                    p_state = slabs[above] if is_slab else 1 - slabs[above]
                    own = p_cut / len(directions) / len(cuts) * p_state
                    sides = below(*left, depth + 1, is_slab), below(*right, depth + 1, is_slab)
                    cut = (tuple(left[0]), tuple(right[0]), is_slab)
                    found += [((cut, *a, *b), own * p * q) for (a, p), (b, q) in product(*sides)]
            return found

        parting = ((*(tuple(rows) for rows, _ in self.bases), 1),) if len(self.bases) == 2 else ()
        every = list(product(*(below(*base, 0, 1) for base in self.bases)))
        probabilities = np.array([np.prod([p for _, p in parts]) for parts in every])
        return [
            sum((cuts for cuts, _ in parts), parting) for parts in every
        ], probabilities / probabilities.sum()

    def posterior(self, prior, **limits):
        """Return every tree, its joint density with y, and its posterior mean at the points."""
        trees, probabilities = self.trees(prior, **limits)
        weigh, known = self._by_quadrature if prior == "laplace" else self._by_covariance, {}
        for tree in trees:
            if (slabs := frozenset(cut for cut in tree if cut[2])) not in known:
                known[slabs] = weigh(slabs)
        densities, means = zip(
            *(known[frozenset(cut for cut in tree if cut[2])] for tree in trees), strict=True
        )
        return trees, probabilities * densities, np.array(means)

    def _atom(self, cut):
        left, right = (np.isin(np.arange(len(self.y)), side) for side in cut[:2])
        share, part = (
            self.weight @ (left | right) / self.weight.sum(),
            self.weight @ left / (self.weight @ (left | right)),
        )
        return left * (1 - part) - right * part, SETTINGS["scale"] * share ** SETTINGS["scale_decay"]

    def _by_covariance(self, cuts):
        centre = np.average(self.y, weights=self.weight)
        field = np.full((len(self.y),) * 2, np.average((self.y - centre) ** 2, weights=self.weight))
        field += sum(sd**2 * np.outer(atom, atom) for atom, sd in map(self._atom, cuts))
        whole = field + np.diag(SETTINGS["noise"] ** 2 * self.weight.mean() / self.weight)
        density = stats.multivariate_normal.pdf(self.y - centre, cov=whole)
        return density, centre + field @ np.linalg.solve(whole, self.y - centre)

    def _by_quadrature(self, cuts):
        density, mean = self._by_covariance(())
        for atom, sd in map(self._atom, cuts):
            mass, moment = (self._integral(atom, sd / np.sqrt(2), power) for power in (0, 1))
            density, mean = density * mass, mean + atom * moment / mass
        return density, mean

    def _integral(self, atom, width, power):
        weighted = atom * self.weight / self.weight.mean() / SETTINGS["noise"] ** 2
        slope, precision = weighted @ self.y, weighted @ atom

        def integrand(d):
            return d**power * np.exp(slope * d - precision * d * d / 2 - abs(d) / width) / (2 * width)

        return sum(
            integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-12)[0] for ends in [(-40, 0), (0, 40)]
        )


@pytest.fixture(params=["triangles", "grid"])
def problem(request):
    rng = np.random.default_rng(3)
    if request.param == "grid":
        X = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1], [2, 0]])
        domain, bases, cuts_of = uhwt.Box(), [(np.arange(5), None)], grid_cuts
    else:
        corners = uhwt.Sphere().frame(np.eye(3).ravel(), 3).cells.shapes.reshape(-1, 3, 3)[[0, 9]]
        X = np.vstack([rng.dirichlet(np.ones(3), 4) @ corners[0], corners[1].mean(axis=0)])
        domain, cuts_of = uhwt.Sphere("xyz"), triangle_cuts
        bases = [(np.arange(4), corners[0]), (np.array([4]), corners[1])]
    return Problem(domain, X, 5 + 1.2 * rng.normal(size=5), rng.uniform(0.5, 2, 5), bases, cuts_of)
