"""Where a point lies, how a cell is cut, and a random frame."""
