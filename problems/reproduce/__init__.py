"""`python -m problems.reproduce` computes the paper's tables and figures, and ours, into results/."""
