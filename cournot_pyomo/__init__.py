"""Data tables in, a checked Cournot-Nash equilibrium out."""
