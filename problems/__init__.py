"""Ready-made problems: the paper's, the literature's, and worked examples of new formulations."""
