"""The rates after the data end: their central path, and how far they may stray from it."""
