"""Priors: what is believed of parameters before the data, and of their future."""
