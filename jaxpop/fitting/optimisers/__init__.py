"""Ways to the optimum."""
