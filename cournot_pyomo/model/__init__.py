"""The one statement of the equilibrium conditions: a game as a Pyomo complementarity model."""
