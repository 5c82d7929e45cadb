"""Cone programs: the optimum for any number of burns, its lower bound, and the descent of a fixed number."""
