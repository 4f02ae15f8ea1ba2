"""One module for each picture of an equilibrium."""
