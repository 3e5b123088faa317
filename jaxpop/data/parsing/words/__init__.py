"""What labels and headings mean, in many languages."""
