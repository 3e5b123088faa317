"""Forecasts of many places, which share the futures of the whole and add up."""
