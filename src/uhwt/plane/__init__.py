"""Positions that are an x and a y with no place on the Earth. Their cells are found as the globe's are."""
