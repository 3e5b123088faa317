"""The future of each rate: named stochastic processes, which go on from a record of the past."""
