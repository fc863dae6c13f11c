"""Several variables as one Gaussian field, on common sites, in one slice or in a series.

The variables are put in order. Each is a drift in the others, plus a residual process of its own:

    x_i(t) = Σ_{j < i} B_ij x_j(t) + Σ_j A_ij x_j(t − 1) + r_i(t).

A and B are linear combinations of a few local operators. The residuals are independent of one another and from time
to time, so any coefficients give a valid joint distribution. Arrays of values are (variables, sites, times), with NaN
in gaps.

`operators`
    The value, the gradient and the curvature round each site.
`system`
    `Equation`, and `JointField`, whose `condition` cokriges all the gaps at once.
`learning`
    `Coupling`: the equations with and without the other variables, learned by generalised least squares.
`holdout`, `gains`
    The values to hide; and what their errors say of a correction's shares, and of the error that it leaves.
"""
