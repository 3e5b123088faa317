"""Check the totals, and leave numbers that count nobody twice."""
