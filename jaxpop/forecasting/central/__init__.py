"""The central future of each rate."""
