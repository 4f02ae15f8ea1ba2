"""The papers' conditions for a unique equilibrium: proofs from the case's form, and tests at points."""
