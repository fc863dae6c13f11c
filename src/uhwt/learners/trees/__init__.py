"""Boosted unbalanced Haar trees, each in a random frame."""
