"""Solvers of the McKendrick–von Foerster equation and its relatives."""
