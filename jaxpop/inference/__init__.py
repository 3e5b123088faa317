"""From data to rates, and from rates to statements about the future."""
