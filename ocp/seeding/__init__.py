"""The linearised problem: starting points for IPOPT, and the lower bound."""
