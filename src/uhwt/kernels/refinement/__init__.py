"""Kernels that cut, flip and fit a triangle mesh."""
