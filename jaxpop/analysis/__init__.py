"""Ensembles, sensitivities and Sobol indices of any function of a model."""
