"""Labelled objects in, labelled objects out."""
