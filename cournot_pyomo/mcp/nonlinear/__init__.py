"""Nonlinear complementarity by successive linearisation."""
