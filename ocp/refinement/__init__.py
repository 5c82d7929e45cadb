"""Corrections that make burns meet their task to the letter, on the model or in the truth simulator."""
