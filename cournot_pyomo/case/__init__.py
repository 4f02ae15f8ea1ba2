"""From the tables of a user to a validated, immutable case."""
