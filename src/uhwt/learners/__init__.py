"""The learners that the default estimator combines. `base` has their protocol, and `registry` lists them."""
