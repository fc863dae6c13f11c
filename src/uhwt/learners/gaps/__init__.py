"""The Gaussian process of `uhwt.process` as a learner for the wide gaps of one map.

Local kriging fits its covariances to neighbouring sites, which say little of what happens across a wide gap. This
learner has one covariance for the whole sample, whose likelihood gives every scale equal weight. Its cost is linear.

A *knot* is a point of Vecchia's order that lies in a gap. The knots' joint distribution given the sites carries the
large scales across the gap, and any other place is kriged from its nearest sites and knots.

`sites` has the data, `space` its coordinates and gaps, and `covariance` the fit with a drift. `knots` conditions on the
sites, `posterior` predicts, `draws` simulates the errors, and `model` is what is saved. `holes` cross-validates on
artificial gaps, and from those errors `shares` sets the process's weight in the prediction.
"""
