"""Adaptive triangle meshes that carry a field, linear on each face."""
