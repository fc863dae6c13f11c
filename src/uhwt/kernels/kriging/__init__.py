"""The small kriging systems of the local kriging learner."""
