"""The check of every table that enters a fit, and of every rate that leaves one or a forecast."""
