"""The fast path for full arrays, which needs no table of coordinates."""
