"""Kernels of the Gaussian process: conditional distributions, and random fields."""
