"""Given futures. Each is a target, and a rate that gives way to meet it."""
