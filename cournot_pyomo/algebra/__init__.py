"""Expressions on whole arrays: stated once, then evaluated directly or rendered for Pyomo or CasADi."""
