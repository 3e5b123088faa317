"""Rate laws: pytrees that are functions of age and time, whose array leaves are parameters."""
