"""The prior over trees, the exact recursion and the Markov chain's moves."""
