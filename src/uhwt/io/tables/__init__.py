"""Reading and writing tables of stations."""
