"""Deriving the tables of one case from those of another."""
