"""`sweep`: one case solved for many values."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from cournot_pyomo.analysis.sweeps.grid import make_grid
from cournot_pyomo.analysis.sweeps.result import Sweep
from cournot_pyomo.analysis.sweeps.stretches import Stretch, joined, solve_stretch, stretch_length
from cournot_pyomo.solving.session import as_case


def sweep(
    case: Any, vary: Mapping[Any, Any] | None = None, *, runs: Any = None, **solver_options: Any
) -> Sweep:
    """Solve a case for every combination of the values in `vary` and the rows of `runs`."""
    case = as_case(case)
    grid = make_grid(case, vary, runs)
    length = stretch_length(case, len(grid))
    spans = (range(first, min(first + length, len(grid))) for first in range(0, len(grid), length))
    tables = joined(
        [
            solve_stretch(Stretch(case, solver_options, {r + 1: grid.values(r) for r in span}))
            for span in spans
        ]
    )
    outcomes = tables["runs"]
    tables["runs"] = pd.concat([outcomes[["run"]], grid.frame(), outcomes.drop(columns="run")], axis=1)
    return Sweep(case, tuple(grid.addresses), tables)
