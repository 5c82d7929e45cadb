"""What a cost, constraint or target can read of a trajectory, as CasADi symbols."""
