"""Kernels for the areas that polygons share."""
