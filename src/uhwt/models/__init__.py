"""The model of one slice: an estimator, a series' slice, or a transform of other models. `base` has the interface."""
