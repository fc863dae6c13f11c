"""Joining the models of a vector's components: measuring how tangent the data is, and blending in a flow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uhwt.domains.base import Domain
from uhwt.estimators.boosting import HeldOutValues
from uhwt.fitting.slices import Index, Slices
from uhwt.io.models.records import TINY, Deferred
from uhwt.learners.blending import blend_shares
from uhwt.learners.flow.sites import FlowSites
from uhwt.learners.flow.vectors import Flow
from uhwt.models import EstimatorModel, SliceModel
from uhwt.models.vectors import VectorModel, Vectors, normals_at

_FEWEST_SITES = 8  # as for kriging: fewer say nothing of a covariance
_PRIOR_SHARE, _PRIOR_SD = 0.5, 0.2  # an average, unless held-out errors show that one is far better
_LEAST_SHARE = 0.05  # a smaller share gains under 1%, and is not worth slower predictions
_TILT_QUANTILE = 0.99  # a few vectors at creases, where the normal is a matter of convention, do not count
_MOST_TILT = 0.2  # a coarse mesh's normals may be off by so much; vectors that lean further are not tangent
_SAMPLE_ROWS = 2**14  # so many rows give that quantile, and the mean of a frame, closely enough


def observed_together(
    components: Sequence[Slices], index: Index
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the places that have any component, and (places, components) of values and weights, 0 where missing."""
    places = components[0].places(index).position
    values, weights = np.zeros((2, len(places), len(components)))
    for number, each in enumerate(components):
        observed, _, values[observed, number], weights[observed, number] = each.observations(index)
    has_any = weights.any(axis=1)
    return places[has_any], values[has_any], weights[has_any]


def join_vector(
    kind: Vectors,
    domain: Domain,
    plain: Sequence[SliceModel],
    transformed: Sequence[SliceModel],
    observed: tuple[np.ndarray, np.ndarray, np.ndarray],
    n_jobs: int | None,
) -> VectorModel:
    """Return a slice's model. The `plain` models of the default estimator still have their held-out values."""
    X, values, _ = observed
    some = slice(None, None, 1 + len(X) // _SAMPLE_ROWS)
    is_mesh = kind.size == 3 and not kind.is_on_globe
    tilt, is_faceted = (
        _tilt(domain, X[some], values[some]) if is_mesh and domain.has_tangents else (1.0, False)
    )
    # An empty slice of a series has no places of its own.
    rows = X[some] if len(X) else np.zeros((1, X.shape[1]))
    shares = (np.einsum("nai,nki->nak", kind.axes(rows), kind.frame(rows)) ** 2).mean(axis=0)
    squares = shares @ [each.validation_error for each in transformed]
    model = VectorModel(
        kind, tuple(transformed), domain, None, 0.0, 1.0, tuple(squares.tolist()), tilt, is_faceted
    )
    held_out = [each.held_out for each in plain if isinstance(each, EstimatorModel) and each.held_out]
    has_flow = held_out and domain.has_tangents and plain[0].estimator.smooth
    if has_flow and len(sites := FlowSites.of(domain, *observed, n_jobs)) >= _FEWEST_SITES:
        own = [each.finished() if isinstance(each, Deferred) else each for each in held_out]
        return _blended(model, Flow.fit(domain, sites, is_faceted), own, n_jobs)
    # Errors on the globe are tangent, and so correlated between x, y and z. Taken as independent, they would add up to
    # Σ t_k² and not to 2, where t_k is the share of axis k that is tangent.
    ratio = 2 / float((shares.sum(axis=0) ** 2).sum()) if kind.is_on_globe else 1.0
    return replace(model, error_ratio=ratio**0.5, mean_squares=tuple((ratio * squares).tolist()))


def _tilt(domain: Domain, X: np.ndarray, vectors: np.ndarray) -> tuple[float, bool]:
    """Return the sine of the angle that the vectors keep to the surface, by the kind of normal that suits them best."""
    if not (lengths := np.linalg.norm(vectors, axis=1)).any():
        return 1.0, False
    points, units = domain.locate(X[lengths > 0]), vectors[lengths > 0] / lengths[lengths > 0, None]
    sines = (np.abs((normals_at(domain, points, each) * units).sum(axis=1)) for each in (False, True))
    tilts = [min(float(np.quantile(each, _TILT_QUANTILE)), 1.0) for each in sines]
    return (min(tilts), tilts[1] < tilts[0]) if min(tilts) <= _MOST_TILT else (1.0, False)


def _blended(
    model: VectorModel, flow: Flow, held_out: Sequence[HeldOutValues], n_jobs: int | None
) -> VectorModel:
    """Choose the flow's share at the places where every component's learners have a held-out value."""
    position, observed, predicted, weight = _at_common_places(held_out)
    if not len(position):
        return model
    vectors, points = flow.held_out(model.space, position, n_jobs)
    axes = model.space.tangent_axes(points, flow.is_faceted)
    turn = axes if model.kind.size == 3 else np.broadcast_to(np.eye(2), (len(position), 2, 2))
    residual, own = (np.einsum("nak,nk->na", turn, each) for each in (observed - predicted, predicted))
    difference = np.einsum("nai,ni->na", axes, vectors) - own
    (best,) = blend_shares(
        residual.ravel(), difference.ravel(), weight.repeat(2), _PRIOR_SHARE, prior_sd=_PRIOR_SD
    )
    share = float(best) if best >= _LEAST_SHARE else 0.0
    model, left = replace(model, flow=flow if share else None, share=share), residual - share * difference
    if not residual.any():
        return model
    # This is what the learners' own intervals would say, since they take the components' errors for independent.
    expected = np.einsum("n,nak,nk->a", weight, turn**2, (observed - predicted) ** 2) + TINY
    before, after = (np.einsum("n,na->a", weight, each**2) for each in (residual, left))
    ratios = after / expected if len(model.mean_squares) == 2 else after.sum() / expected.sum()
    # The flow may gain most at a few large errors. Intervals must also hold at the usual place, which the roots weigh.
    roots = [np.sqrt(np.linalg.norm(each, axis=1)).sum() for each in (left, residual)]
    spread = max(after.sum(), before.sum() * (roots[0] / roots[1]) ** 4) / expected.sum()
    squares = tuple(np.multiply(model.mean_squares, ratios).tolist())
    return replace(model, error_ratio=float(np.sqrt(spread)), mean_squares=squares)


def _at_common_places(held_out: Sequence[HeldOutValues]) -> tuple[np.ndarray, ...]:
    """Return positions, what was observed and what was predicted as (places, components), and weights."""
    every = np.concatenate([each.position for each in held_out])
    position, place = np.unique(every, axis=0, return_inverse=True)
    table, ends = (
        np.full((3, len(position), len(held_out)), np.nan),
        np.cumsum([len(each.rows) for each in held_out]),
    )
    for number, (each, own) in enumerate(zip(held_out, np.split(place, ends[:-1]), strict=True)):
        table[:, own, number] = each.observed, each.predicted, each.weight
    is_common = ~np.isnan(table[0]).any(axis=1)
    observed, predicted, weight = table[:, is_common]
    return position[is_common], observed, predicted, weight[:, -1]
