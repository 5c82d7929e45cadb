"""Comparisons, propagation, sweeps and dispersion."""
