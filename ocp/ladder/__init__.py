"""From the any-count optimum to the best burns for each count."""
