"""Random futures about the central one."""
