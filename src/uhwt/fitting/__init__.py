"""The one path from values with gaps to fitted estimators and back, for the globe, meshes and arrays alike.

A front end reads its input into a `Field`. `methods` makes the estimator, `slices` fits it to each slice, `prediction`
fills, denoises or predicts at a `Target`, and `summary` describes the result.
"""
