"""A point in economists' words: whether it is an equilibrium, and its tables."""
