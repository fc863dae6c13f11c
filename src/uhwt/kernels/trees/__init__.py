"""Growing greedy trees on points, and finding a point's leaf."""
