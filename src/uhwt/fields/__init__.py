"""Labelled fields on the globe: what lies behind ``ds.uhwt``."""
