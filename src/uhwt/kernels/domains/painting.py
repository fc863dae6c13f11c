"""The spherical triangle under each pixel of a grid of longitudes and latitudes."""

import math

import numpy as np

from uhwt.kernels.compiling import kernel
from uhwt.kernels.vectors import cross, dot, minus, plus, read_row, unit

_ON_EDGE = -1e-9  # of a triangle: a pixel on an edge belongs to one side or the other, whatever the rounding


@kernel
def find_triangles(corners: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's triangle, or -1, and its barycentric coordinates. The axes rise, and are in radians."""
    triangle, shares = np.full((len(lat), len(lon)), -1), np.zeros((len(lat), len(lon), 3))
    east_x, east_y = np.cos(lon), np.sin(lon)
    for index in range(len(corners)):
        a, b, c = read_row(corners[index], 0), read_row(corners[index], 1), read_row(corners[index], 2)
        normals = cross(b, minus(c, b)), cross(c, minus(a, c)), cross(a, minus(b, a))
        volume = dot(normals[0], minus(a, b))
        # Only the pixels within a cap round the triangle are tried.
        centre = unit(plus(a, plus(b, c)))
        cosine = min(dot(centre, a), dot(centre, b), dot(centre, c)) - 1e-12
        radius = math.acos(cosine) if cosine > 0 else math.pi
        middle, north = math.atan2(centre[1], centre[0]), math.asin(min(max(centre[2], -1.0), 1.0))
        is_polar = abs(north) + radius >= math.pi / 2
        reach = math.pi if is_polar else math.asin(min(math.sin(radius) / math.cos(north), 1.0))
        west = (middle - reach - lon[0]) % (2 * math.pi) + lon[0]
        for start in (west - 2 * math.pi, west):
            columns = range(np.searchsorted(lon, start), np.searchsorted(lon, start + 2 * reach + 1e-12))
            for row in range(np.searchsorted(lat, north - radius), np.searchsorted(lat, north + radius)):
                across, up = math.cos(lat[row]), math.sin(lat[row])
                for column in columns:
                    pixel = across * east_x[column], across * east_y[column], up
                    x, y = dot(normals[0], pixel) / volume, dot(normals[1], pixel) / volume
                    z = dot(normals[2], pixel) / volume
                    if min(x, y, z) >= _ON_EDGE and 0 < x + y + z < np.inf:
                        triangle[row, column] = index
                        for corner, share in enumerate((x, y, z)):
                            shares[row, column, corner] = share / (x + y + z)
    return triangle, shares
