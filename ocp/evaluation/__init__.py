"""The values and slopes of a task's costs and requirements on a flight."""
