"""One Gaussian process with several scales, in Vecchia's approximation.

Local kriging fits its covariances to neighbouring sites, which say little of what happens across a wide gap. This
learner has one covariance for the whole sample, whose likelihood gives every scale equal weight. Its cost is linear.

The points are put in order from coarse to fine, and each is conditioned only on its nearest predecessors:

    p(z) = Π p(z_i | the neighbours of i that come before it).

A *knot* is a point of that order that lies in a gap. The knots' joint distribution given the sites carries the
large scales across the gap, and any other place is kriged from its nearest sites and knots.

`sites` has the data, and `space` its coordinates and gaps. `covariance` has the family, `ordering` the order and the
neighbours, and `likelihood` chooses a covariance. `knots` conditions on the sites, `posterior` predicts, `draws`
simulates the errors, and `model` is what is saved. `holes` cross-validates on artificial gaps, and from those errors
`shares` sets the process's weight in the prediction.
"""
