"""The papers' other methods. Each is `run(system, start, settings) -> Attempt` in a module of its name."""

METHODS = ("diagonalization", "relaxation", "feedback", "hybrid")
