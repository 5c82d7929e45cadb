"""Stating a problem: orbits, placements, costs, constraints and forces, all immutable and checked."""
