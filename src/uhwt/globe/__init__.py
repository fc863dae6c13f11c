"""Positions that are longitudes and latitudes: recognising them, and their grids, cells, regions and masks."""
