"""From a solution to what a source counts, and from counts back to cells."""
