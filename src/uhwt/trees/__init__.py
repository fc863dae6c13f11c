"""Growing, shrinking and storing trees."""
