"""The result: a plan, its replay, its tables and its timeline."""
