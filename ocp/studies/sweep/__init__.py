"""Trade studies over a grid of scenario keys."""
