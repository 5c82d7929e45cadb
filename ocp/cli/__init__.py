"""The ocp command."""
