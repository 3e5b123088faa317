"""Guards against zero and against rounding. None of them is a setting of any model."""

TINY = 1e-100
"""Added to a divisor, or under a root, that may be zero. Its square is still a normal number."""
NEGLIGIBLE = 1e-12
"""A count or a rate that stands for none, where a logarithm or a ratio needs one."""
ROUNDING = 1e-9
"""How far rounding may leave an age, a date or a ratio from the value that it stands for."""
SLIGHT = 1e-6
"""A millionth: a share, a rate or a part of a year that no data could show."""
