"""Forecasts of the past, scored beside simple methods."""
