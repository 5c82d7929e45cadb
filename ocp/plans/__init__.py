"""The result: a plan, its replay and its table."""
