"""Linear complementarity: block pivoting, an interior method and Lemke's method."""
