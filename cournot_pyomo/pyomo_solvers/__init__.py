"""A Pyomo complementarity model in, a checked point out. Nothing here knows of economics."""
