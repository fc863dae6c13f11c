"""Mesh formats, to and from pyvista datasets. They lie below the domains, since a `Surface` takes a path."""
