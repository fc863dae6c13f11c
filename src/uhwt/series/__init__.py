"""One model for the slices of a series: a Gaussian Markov random field over sites and times."""
