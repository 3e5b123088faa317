"""Classical demography: indicators, life tables, stable populations and ungrouping."""
