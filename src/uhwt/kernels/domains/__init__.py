"""Positions, orders and shortest paths on the sphere and on surfaces."""
