"""The model that `fit` uses when it is given none."""
