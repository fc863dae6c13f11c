"""Prediction intervals, calibrated on held-out data."""
