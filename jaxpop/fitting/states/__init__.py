"""A model with states, fitted to counts by state and to sums over states."""
