"""Speed, memory and robustness, measured side by side with SciPy, cvxpy and plain multistart."""
