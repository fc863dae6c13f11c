"""UGRID, the convention for unstructured meshes in netCDF."""
