"""The meshes of flow models, with their depths and boundaries: ADCIRC's fort.14, SCHISM's gr3 and gmsh's msh."""
