"""Burns, and the two ways to fly them: on mean elements, and in the truth simulator."""
