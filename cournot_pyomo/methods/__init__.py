"""The papers' other methods. Each is `run(problem, start, settings) -> Attempt` in a module of its name."""

METHODS = ("diagonalization", "relaxation", "feedback", "hybrid")
