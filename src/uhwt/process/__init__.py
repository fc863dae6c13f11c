"""A Gaussian process with several scales, in Vecchia's approximation. It serves wide gaps, series and vectors.

The points are put in order from coarse to fine, and each is conditioned only on its nearest predecessors:

    p(z) = Π p(z_i | the neighbours of i that come before it).

Coordinates are Euclidean, and values have about unit variance. What looks for neighbours takes `Points`, which
`as_points` makes of an array, and a `search` such as `Domain.search`. By default that is Euclidean too.

`covariance`
    `Covariance`, the record. Its `regress` gives each site's regression on its parents, also under K plus a matrix.
`ordering`
    `coarse_to_fine(position, priority)` and `earlier_neighbours(points, rows, count, search)`.
`sets`, `likelihood`
    `conditional_sets(sites, values, n_sets, n_neighbours, search)` takes the terms of the likelihood from one map or
    many, and `fit_covariance(sets, spacing, basis, ...)` maximises it.
`kriging`
    `Neighbourhood(covariance, sites, tiers(order, counts), search)`, whose `krige` gives weights at any points.
`draws`
    `PriorFields.of(covariance, spacing, count, seed)`: draws as functions of position, and noise by site or by place.
`vectors`
    `VectorCovariance`, of a tangent vector's components, and `fit_vector_covariance`.
`sums`
    `JointErrors(covariance, sites, order, noise, targets).of_sum(weights)`, for all targets or `sample_targets`.
"""
