"""From a stated problem to CasADi expressions and IPOPT."""
