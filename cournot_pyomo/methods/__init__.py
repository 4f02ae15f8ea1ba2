"""The papers' other methods."""

METHODS = ("diagonalization", "relaxation", "feedback", "hybrid")
