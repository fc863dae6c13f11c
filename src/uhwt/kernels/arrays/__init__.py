"""Growing greedy trees on full arrays, from running sums."""
