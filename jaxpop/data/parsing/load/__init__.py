"""From a file to raw cells."""
