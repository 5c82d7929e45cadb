"""The paper's nonlinear program, and IPOPT."""
