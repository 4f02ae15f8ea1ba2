"""The parts of collocation: the demand side, the supply equation, and a piecewise Chebyshev fit."""
