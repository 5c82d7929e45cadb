"""A lower bound for each count of burns, by branch and bound on the firing points."""
