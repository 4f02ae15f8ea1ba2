"""Dense and sparse linear algebra behind one interface."""
