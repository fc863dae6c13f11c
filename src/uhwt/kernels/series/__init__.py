"""The sparse products and small systems of the model of a series."""
