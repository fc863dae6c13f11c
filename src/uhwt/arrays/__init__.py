"""Signals, images and tensors.

Filling, and denoising with an estimator, go through `uhwt.fitting` like every other field. Denoising with the named
methods has a fast path, which grows the same trees on running sums: see `denoising`.
"""
