"""Differentiable Gaussian processes: the flow that is blended into a vector's fit, and the derivatives of any fit.

`sites` pools the observations. `vectors` has the flow, and `scalars` the process that gives a gradient.
"""
