"""The papers' other methods. Each is `run(problem, start, settings) -> Attempt`, in the module of its name."""

METHODS: tuple[str, ...] = ()
