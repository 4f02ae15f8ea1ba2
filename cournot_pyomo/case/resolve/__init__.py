"""From validated tables to the arrays of a game, one part of the market in each module."""
