"""The parts of a sweep: its runs, solving them, keeping them, and the result."""
