"""What is not ordinary in a history: exceptional years, rebases, new boundaries, special people."""
