"""Interpret the labels, as dates, sexes, age groups and units."""
