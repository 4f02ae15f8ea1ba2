"""The parts of a comparison of two equilibria."""
