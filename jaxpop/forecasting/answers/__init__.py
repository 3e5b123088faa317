"""What users want from a forecast: derived indicators, life tables, and comparisons."""
