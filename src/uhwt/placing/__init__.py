"""What a Dataset says of where a field lies, on the globe or a plane: positions, system, cells, mesh and mask."""
