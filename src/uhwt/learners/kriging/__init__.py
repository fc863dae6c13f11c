"""Local kriging with a partition of unity.

Kriging on all n points costs n³. Here small overlapping patches each krige from their own few dozen members, and the
prediction is Σ_p φ_p(x) · f_p(x), with continuous weights φ_p that add up to 1. Cost and size are linear in n.

It differs from moving-window kriging in two ways. A patch also holds the means of clusters farther out, which carry the
large scales. And it mixes several covariances by how well each predicts its own sites, so the model is not stationary.

A *site* is the mean of the rows at one place, or in one small cell of a large sample. A *cluster* is about six
neighbouring sites, and has a patch centred on it. A patch's *members* are its nearest sites and some farther clusters'
means. Its *core* is the 24 nearest sites, on which covariances are scored. The *common* covariance is the one that fits
all patches best, and its *variants* are random perturbations of it. The *plain* form of a covariance is isotropic and
rough at the origin.

`patches` lays out the patches, `covariances` has the family of covariances, and `likelihood` chooses from it within the
limits that `evidence` sets. `learner` runs those steps, and `model` predicts.
"""
