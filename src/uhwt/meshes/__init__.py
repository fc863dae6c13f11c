"""The front end for pyvista, behind ``mesh.uhwt``: it reads a mesh's arrays, and writes the results back."""
