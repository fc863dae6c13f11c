"""The smooth learner: small kriging systems on overlapping patches, blended into one field."""
