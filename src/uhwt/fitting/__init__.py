"""From a `Field` to a model for each of its slices. `pipeline` has the steps in order."""
