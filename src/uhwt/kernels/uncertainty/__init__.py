"""The quantiles of a forest."""
