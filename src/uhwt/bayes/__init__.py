"""Posteriors over trees: the exact recursion, Markov chains, and their draws as a fitted model."""
